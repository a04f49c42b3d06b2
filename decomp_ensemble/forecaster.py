"""The forecaster: a model for each site, fitted on a table, with `predict`, `backtest`, `update` and `save`."""

import logging
import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from . import store
from .arrays import Floats, Integers
from .config import AS_IN_FORMAT_1, Settings, read_config
from .data.memory import Memory
from .data.reading.options import Context, Reading
from .data.reading.read import Data, options_of, read_as_before, read_table
from .data.table import as_table, chosen_sites
from .data.windows import Latest, Track
from .errors import InputError, listing
from .feed import conformed, last_origin, report_faults
from .fleet import Fleets
from .preparation import Preparation, check_signs
from .protocols import CAUSAL, refuse_unless_causal, usable
from .site_groups import UNRECONCILED, Families, with_groups, with_relatives
from .site_model import BASELINES, FALLBACK, MODEL, Forecast, SiteModel
from .site_training import SiteTraining
from .updating import take_in
from .validation import merged, validated
from .views import build_view

log = logging.getLogger(__name__)

Table: TypeAlias = pd.DataFrame | pd.Series
Sites = Iterable[str] | str | None

_BOUNDS = Forecast._fields


class Forecaster:
    """Forecasts each site's next `horizon` from its last `lookback`, and from nothing after the origin.

    Settings are keywords, with groups as dicts: `Forecaster(method="emd", lstm={"units": 64})`.
    `docs/settings.md` lists them. After `fit` or `load` it has:

    sites_: the sites that it forecasts.
    validation_start_, test_start_: the first time stamps of those periods.
    """

    def __init__(self, **settings: Any) -> None:
        self.settings = validated(Settings, settings)
        self._models: dict[str, SiteModel] = {}
        self._reading = Reading()
        self._fleets: Fleets | None = None  # made for the first forecast

    @classmethod
    def from_config(cls, config: str | os.PathLike[str], **overrides: Any) -> Self:
        """Take the settings from a YAML file, or from the preset with that name."""
        return cls(**merged(read_config(Path(config)), overrides))

    def __repr__(self) -> str:
        changed = self.settings.model_dump(exclude_defaults=True)
        return f"Forecaster({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    @property
    def sites_(self) -> list[str]:
        return list(self._fitted())

    def read(self, source: Data, **options: Any) -> pd.DataFrame:
        """`read_series` under this forecaster's settings. Once fitted, it reads as its training data was read."""
        if self._models:
            return read_as_before(source, self._context(validated(Settings, {"read": options}).read), self.sites_)
        return read_table(source, validated(Settings, merged(self.settings.model_dump(), {"read": options})).reading())

    def fit(
        self,
        table: Table,
        sites: Sites = None,
        *,
        progress: bool = True,
        trials: str | os.PathLike[str] | None = None,
        scheduler: str | None = None,
    ) -> Self:
        """Train on the table's first 70%, and stop, combine and calibrate on the next 10%.

        Nothing is fitted to the last 20%, so that `backtest` can score it. The `split` setting moves these shares.

        sites: what to forecast. The other columns still serve as inputs. A site in a group brings the whole group.
        trials: a folder in which tuning keeps its trials, and from which it resumes.
        scheduler: the address of a Dask scheduler, whose workers then train the sites.
        """
        from .learners.hardware import placement  # Lightning is slow to import

        self.settings.check_runnable()
        if scheduler is None:
            placement(self.settings)
        named = [sites] if isinstance(sites, str) else list(map(str, () if sites is None else sites))
        table = with_groups(as_table(table, self.settings.reading(named)), self.settings, training=True)
        prepared = Preparation(self.settings, table, with_relatives(chosen_sites(table, named), self.settings))
        self._reading = options_of(table)
        models = [] if scheduler is None else _trained_on_cluster(prepared, scheduler)
        for number, site in enumerate(prepared.sites if scheduler is None else (), 1):
            log.info("Training %s (%d of %d)", site, number, len(prepared.sites))
            models.append(prepared.training(site).run(site if progress else None, Path(trials) if trials else None))
        self._adopt(prepared, models)
        if self._families.sites:
            self._fit_families(table[table.index < self.test_start_])
        return self

    def _fit_families(self, table: pd.DataFrame) -> None:
        """On the validation period, which ends this table."""
        tracks, forecasts = self._memory.tracks(table), {}
        origins = np.arange(table.index.get_loc(self.validation_start_) - 1, len(table))
        for site in self._families.sites:
            forecasts[site] = self._forecast(site, tracks, origins, MODEL, len(table), fallback=False)[0][0, :, 0]
        self._families.fit(forecasts, {site: tracks[site].outcomes(origins) for site in forecasts})

    def _adopt(self, prepared: Preparation, models: list[SiteModel]) -> Self:
        self._models, self._fleets = {model.inputs[0]: model for model in models}, None
        self._memory = prepared.memory.limited_to(name for model in models for name in model.inputs)
        self._families = Families(self.settings, self._models)
        self.validation_start_, self.test_start_ = prepared.validation_start, prepared.test_start
        return self

    def predict(self, table: Table, *, steps: bool = False) -> pd.DataFrame:
        """Forecast the horizon after the table's last row: `site, origin, start, end, forecast, lower, upper`.

        A row covers the time from `start` up to `end`. There is one a site, or with `steps` one a time step.
        Gaps and stuck detectors widen the intervals, and are logged.
        """
        refuse_unless_causal(self.settings.protocol, "served")
        table, memory = self._conformed(table), self._memory
        last = last_origin(table, memory)
        self._check_length(last + 1)
        tracks = memory.tracks(table)
        latest = Latest(tracks, last)
        report_faults(table, memory, tracks, last, latest)
        edges = pd.date_range(table.index[last], periods=memory.horizon + 2, freq=memory.step)[1:]
        edges, columns, factor = (edges, slice(1, None), 1) if steps else (edges[[0, -1]], slice(1), self._factor)
        at, unseen = np.array([last]), self._unseen(table)
        self._fleets = self._fleets or Fleets(self._models.values())
        made = dict(self._fleets.forecasts(latest))
        made |= {site: self._forecast(site, tracks, at, MODEL, unseen)[0] for site in self._models if site not in made}
        made, sites = self._reconciled(made, tracks, at), self.sites_
        values = np.hstack([made[site][:, 0, columns] for site in sites]) * factor
        site, step = np.divmod(np.arange(values.shape[1]), len(edges) - 1)
        times = {"origin": table.index[last], "start": edges[step], "end": edges[step + 1]}
        return pd.DataFrame({"site": [sites[own] for own in site], **times, **dict(zip(_BOUNDS, values, strict=True))})

    def update(self, table: Table) -> Self:
        """Take in new observations, to move profiles, intervals and an online combiner on. No member is retrained.

        The table may be as short as one row, and may overlap what the model has seen. `test_start_` moves to its end.
        """
        refuse_unless_causal(self.settings.protocol, "served")
        table = self._conformed(table)
        table = table.iloc[: last_origin(table, self._memory) + 1]
        if table.index[-1] < self.test_start_:
            log.warning("Nothing is new: the data ends at %s, and the model is past that.", table.index[-1])
            return self
        self._memory = take_in(table, self.test_start_, self._memory, self._models)
        self.test_start_ = table.index[-1] + self._memory.step
        return self

    def backtest(
        self, table: Table, *, start: Any = None, baselines: bool = False, members: bool = False
    ) -> pd.DataFrame:
        """Forecast from every origin: `site, origin, actual, forecast, lower, upper, period`.

        Only the `test` period is out of sample. `actual` is NaN where any of its steps is missing.

        start: leave out origins whose horizon begins before this time.
        baselines: add a `model` column, and rows for the linear base, the profile and the last value. Sites in
            groups also get their forecasts from before reconciling.
        members: add each member's forecast as `member:<name>`, and its weight as `weight:<name>`.
        """
        return self._backtest(table, start, baselines, members, fallback=self.settings.protocol == CAUSAL)

    def _backtest(self, table: Table, start: Any, baselines: bool, members: bool, fallback: bool) -> pd.DataFrame:
        """Studies go without the `fallback`, so that every protocol is scored on the same origins."""
        table = self._conformed(table)
        self._check_length(len(table))
        if absent := [name for name in self._memory.history if name not in table]:
            log.warning("The data lacks %s. Sites that use them are forecast without them.", listing(absent))
        tracks = self._memory.tracks(table)
        origins = np.arange(self._memory.lookback - 1, len(table))
        begins = table.index[origins] + self._memory.step
        if start is not None:
            wanted = begins >= _moment(start, table.index.tz)
            if not wanted.any():
                raise InputError(f"The data ends at {table.index[-1]}, so no forecast starts from {start}.")
            origins, begins = origins[wanted], begins[wanted]
        later = np.sum([begins >= self.validation_start_, begins >= self.test_start_], axis=0)
        period, frames = np.array(["training", "validation", "test"])[later], []
        forecast = partial(
            self._forecast, tracks=tracks, origins=origins, unseen=self._unseen(table), fallback=fallback
        )
        grouped = {site: forecast(site, name=MODEL) for site in self._families.sites}
        agreed = self._reconciled({site: bounds for site, (bounds, _) in grouped.items()}, tracks, origins)
        for site in (site for site in self._models if site in table or site in grouped):
            made = {MODEL: (agreed[site], grouped[site][1]) if site in grouped else forecast(site, name=MODEL)}
            if baselines:
                made |= {UNRECONCILED: grouped[site]} if site in grouped else {}
                made |= {name: forecast(site, name=name) for name in BASELINES}
            actual = (np.sum if self._summed else np.mean)(tracks[site].targets(origins), axis=1)
            for model, (bounds, inner) in made.items():
                values = dict(zip(_BOUNDS, bounds[..., 0] * self._factor, strict=True))
                row = {"site": site, "origin": table.index[origins], "actual": actual, **values, "period": period}
                frames.append(pd.DataFrame(row | ({"model": model} if baselines else {}) | (inner if members else {})))
        rows = pd.concat(frames, ignore_index=True)
        return rows if self.settings.protocol == CAUSAL else rows.assign(protocol=self.settings.protocol)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model to a folder. An earlier model there is replaced in one step; other files stay."""
        refuse_unless_causal(self.settings.protocol, "saved")
        sites = [
            {
                "inputs": model.inputs,
                "parts": {name: store.learned(part) for name, part in model.parts().items()},
            }
            for model in self._fitted().values()
        ]
        state = {
            "settings": self.settings.model_dump(mode="json"),
            "validation_start": self.validation_start_.isoformat(),
            "test_start": self.test_start_.isoformat(),
            "reading": self._reading.model_dump(mode="json", exclude_none=True),
            "memory": self._memory.state(),
            "sites": sites,
            "groups": [store.learned(own) for own in self._families.reconcilers.values()],
        }
        store.save(Path(folder), state)

    @classmethod
    def load(cls, folder: str | os.PathLike[str], *, trusted: Iterable[Any] = ()) -> Self:
        """Open a saved model, on the CPU whatever trained it. No code in the folder is run.

        trusted: your own network or estimator classes, or their paths as "module:Name", if the model has any.
        """
        own = [trusted] if isinstance(trusted, str) or callable(trusted) else list(trusted)
        return store.load(Path(folder), partial(cls._from_state, trusted=own))

    @classmethod
    def _from_state(cls, state: dict[str, Any], trusted: list[Any]) -> Self:
        self = cls(**merged(AS_IN_FORMAT_1, state["settings"]))
        if self.settings.network:
            self.settings = self.settings.model_copy(update={"network": self.settings.network.vouched_for(trusted)})
        self._memory = Memory.from_state(state["memory"], **self.settings.of_memory())
        self._reading = validated(Reading, state["reading"])
        self.validation_start_, self.test_start_ = map(pd.Timestamp, (state["validation_start"], state["test_start"]))
        view = build_view(self.settings, self._memory.step)
        for site in state["sites"]:
            model = SiteModel(self.settings, view, self._memory.horizon, site["inputs"])
            for name, part in model.parts().items():
                store.restore(part, site["parts"][name], trusted)
            self._models[site["inputs"][0]] = model
        self._families = Families(self.settings, self._models)
        for reconciler, learnt in zip(self._families.reconcilers.values(), state.get("groups", ()), strict=True):
            store.restore(reconciler, learnt)
        return self

    def _fitted(self) -> dict[str, SiteModel]:
        if not self._models:
            raise InputError("This forecaster has not been fitted. Call fit first, or use Forecaster.load.")
        return self._models

    @property
    def _summed(self) -> bool:
        return self.settings.quantity == "count"

    @property
    def _factor(self) -> int:
        """From a horizon's mean to what is reported for it."""
        return self._memory.horizon if self._summed else 1

    @property
    def _horizon(self) -> pd.Timedelta:
        return self._memory.horizon * self._memory.step

    def _unseen(self, table: pd.DataFrame) -> int:
        """The row at which `test_start_` falls, which may be outside the table."""
        return int(-((table.index[0] - self.test_start_) // self._memory.step))

    def _window(self, table: pd.DataFrame, site: str, origin: pd.Timestamp) -> pd.Series:
        """The window that the members saw at an origin, with its gaps filled."""
        row = np.flatnonzero(table.index == origin)
        past = self._memory.limited_to([site]).tracks(table)[site].windows(row).past[0]
        return pd.Series(past, table.index[row[0] + 1 - len(past) : row[0] + 1])

    def _forecast(
        self, site: str, tracks: Mapping[str, Track], origins: Integers, name: str, unseen: int, fallback: bool = True
    ) -> tuple[Floats, dict[str, Floats]]:
        """(forecast and bounds, origin, 1 + step), and the ensemble's members and weights by column.

        With too little of a window, the forecast is the fallback's, or else NaN.
        """
        model, values = self._models[site], np.full((len(_BOUNDS), len(origins), 1 + self._memory.horizon), np.nan)
        possible = usable(self.settings.protocol, tracks[site], origins)
        own, steps = [tracks[column] for column in model.inputs], None
        columns = [f"{kind}:{member}" for kind in ("member", "weight") for member in model.member_names]
        inner = np.full((len(origins), len(columns)), np.nan)
        if name == MODEL and possible.any():
            steps, members, weights = model.blend(own, origins[possible], unseen)
            inner[possible] = np.hstack([members * self._factor, weights])
        for which, chosen, made in ((name, possible, steps), (FALLBACK, ~possible & fallback, None)):
            if chosen.any():
                values[:, chosen] = model.forecast(own, origins[chosen], which, made)
        return values, dict(zip(columns, inner.T, strict=True))

    def _reconciled(self, made: dict[str, Floats], tracks: Mapping[str, Track], origins: Integers) -> dict[str, Floats]:
        unsure = {site: ~usable(self.settings.protocol, tracks[site], origins) for site in self._families.sites}
        return self._families.reconciled(made, unsure)

    def _context(self, given: Reading) -> Context:
        """What to ask of the reader, for data to forecast from."""
        covariates, quantity = tuple(self._memory.covariates), self.settings.quantity
        zone = getattr(self._memory.history.index.tz, "key", None)
        earlier = self._reading.model_copy(update={"time_zone": zone})
        return Context(given, earlier, quantity, covariates=covariates, usual_step=self._memory.step)

    def _conformed(self, data: Table) -> pd.DataFrame:
        sites = self.sites_
        table = conformed(with_groups(as_table(data, self._context(Reading())), self.settings), self._memory, sites)
        check_signs(self.settings, table[[site for site in sites if site in table]])
        return table

    def _check_length(self, rows: int) -> None:
        if rows < self._memory.lookback:
            raise InputError(
                f"The data has {rows} rows, but a forecast needs the last {self.settings.lookback}: "
                f"{self._memory.lookback} rows."
            )


def _trained_on_cluster(prepared: Preparation, scheduler: str) -> list[SiteModel]:
    from .workers import Failure, Task, dask_workers, run_tasks

    models = {}
    with dask_workers(scheduler) as workers:
        tasks = [Task(site, partial(SiteTraining.run, prepared.training(site))) for site in prepared.sites]
        for task, outcome in run_tasks(tasks, workers):
            if isinstance(outcome, Failure):
                raise InputError(f"Training {task.family} failed on its worker: {outcome.message}")
            models[task.family] = outcome
            log.info("Trained %s (%d of %d)", task.family, len(models), len(prepared.sites))
    return [models[site] for site in prepared.sites]


def _moment(value: Any, zone: Any) -> pd.Timestamp:
    try:
        moment = pd.Timestamp(value)
        return moment.tz_localize(zone) if moment.tz is None or zone is None else moment
    except ValueError:
        raise InputError(f"start is {value!r}, which is not a time such as '2024-03-31 17:05'.") from None
