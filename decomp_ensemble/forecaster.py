"""The forecaster: a model for each site, fitted on a table, with `predict`, `backtest`, `save` and `load`."""

import logging
import os
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from . import store
from .arrays import Floats, Integers
from .config import Settings, merged, read_config, validated
from .data.durations import duration_text
from .data.memory import Memory
from .data.table import as_table, chosen_sites, step_of
from .data.windows import LEAST_OBSERVED, Track
from .errors import InputError, listing
from .preparation import Preparation, check_signs
from .protocols import CAUSAL, refuse_unless_causal, usable
from .site_model import BASELINES, MODEL, Forecast, SiteModel
from .site_training import SiteTraining
from .tuning import require_optuna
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

        sites: what to forecast. The other columns still serve as inputs.
        trials: a folder in which tuning keeps its trials, and from which it resumes.
        scheduler: the address of a Dask scheduler, whose workers then train the sites.
        """
        from .learners.hardware import placement  # Lightning is slow to import

        require_optuna(self.settings)
        if scheduler is None:
            placement(self.settings)
        table = as_table(table)
        prepared = Preparation(self.settings, table, chosen_sites(table, sites))
        if scheduler is not None:
            return self._adopt(prepared, _trained_on_cluster(prepared, scheduler))
        models = []
        for number, site in enumerate(prepared.sites, 1):
            log.info("Training %s (%d of %d)", site, number, len(prepared.sites))
            models.append(prepared.training(site).run(site if progress else None, Path(trials) if trials else None))
        return self._adopt(prepared, models)

    def _adopt(self, prepared: Preparation, models: list[SiteModel]) -> Self:
        self._models = {model.inputs[0]: model for model in models}
        self._memory = prepared.memory.limited_to(name for model in models for name in model.inputs)
        self.validation_start_, self.test_start_ = prepared.validation_start, prepared.test_start
        return self

    def predict(self, table: Table, *, steps: bool = False) -> pd.DataFrame:
        """Forecast the horizon after the table's last row: `site, origin, start, end, forecast, lower, upper`.

        A row covers the time from `start` up to `end`. There is one a site, or with `steps` one a time step.
        """
        refuse_unless_causal(self.settings.protocol, "served")
        table, tracks = self._prepared(table)
        last, step, horizon = np.array([len(table) - 1]), self._memory.step, self._memory.horizon
        edges = pd.date_range(table.index[-1], periods=horizon + 2, freq=step)[1:]
        edges, columns, factor = (edges, slice(1, None), 1) if steps else (edges[[0, -1]], slice(1), self._factor)
        frames, silent = [], []
        for site, own in tracks.items():
            values = self._forecast(site, own, last, MODEL)[:, 0, columns] * factor
            silent += [site] if np.isnan(values).all() else []
            times = {"origin": table.index[-1], "start": edges[:-1], "end": edges[1:]}
            frames.append(pd.DataFrame({"site": site, **times, **dict(zip(_BOUNDS, values, strict=True))}))
        if silent:
            problem = (
                f"No forecast for {listing(silent)}: under {LEAST_OBSERVED:.0%} of the {self.settings.lookback} "
                f"up to {table.index[-1]} was observed."
            )
            if len(silent) == len(tracks):
                raise InputError(f"{problem} Supply those rows, or end the table earlier.")
            log.warning("%s", problem)
        return pd.concat(frames, ignore_index=True)

    def backtest(self, table: Table, *, start: Any = None, baselines: bool = False) -> pd.DataFrame:
        """Forecast from every origin: `site, origin, actual, forecast, lower, upper, period`.

        Only the `test` period is out of sample. `actual` is NaN where any of its steps is missing.

        start: leave out origins whose horizon begins before this time.
        baselines: add a `model` column, and rows for the linear base, the profile and the last value.
        """
        table, tracks = self._prepared(table)
        origins = np.arange(self._memory.lookback - 1, len(table))
        begins = table.index[origins] + self._memory.step
        if start is not None:
            wanted = begins >= _moment(start, table.index.tz)
            if not wanted.any():
                raise InputError(f"The data ends at {table.index[-1]}, so no forecast starts from {start}.")
            origins, begins = origins[wanted], begins[wanted]
        later = np.sum([begins >= self.validation_start_, begins >= self.test_start_], axis=0)
        period, frames = np.array(["training", "validation", "test"])[later], []
        for site, own in tracks.items():
            actual = (own[0].targets(origins).sum if self._summed else own[0].targets(origins).mean)(axis=1)
            for model in (MODEL, *BASELINES) if baselines else (MODEL,):
                values = dict(
                    zip(_BOUNDS, self._forecast(site, own, origins, model)[..., 0] * self._factor, strict=True)
                )
                row = {
                    "site": site,
                    "origin": table.index[origins],
                    "actual": actual,
                    **values,
                    "period": period,
                }
                frames.append(pd.DataFrame(row | {"model": model} if baselines else row))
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
            "memory": self._memory.state(),
            "sites": sites,
        }
        store.save(Path(folder), state)

    @classmethod
    def load(cls, folder: str | os.PathLike[str]) -> Self:
        """Open a saved model, on the CPU whatever trained it. No code in the folder is run."""
        state = store.load(Path(folder))
        self = cls(**state["settings"])
        self._memory = Memory.from_state(state["memory"])
        self.validation_start_, self.test_start_ = map(pd.Timestamp, (state["validation_start"], state["test_start"]))
        view = build_view(self.settings, self._memory.step)
        for site in state["sites"]:
            model = SiteModel(self.settings, view, self._memory.horizon, site["inputs"])
            for name, part in model.parts().items():
                store.restore(part, site["parts"][name])
            self._models[site["inputs"][0]] = model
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

    def _window(self, table: pd.DataFrame, site: str, origin: pd.Timestamp) -> pd.Series:
        """The window that the members saw at an origin, with its gaps filled."""
        row = np.flatnonzero(table.index == origin)
        past = self._memory.limited_to([site]).tracks(table)[site].windows(row).past[0]
        return pd.Series(past, table.index[row[0] + 1 - len(past) : row[0] + 1])

    def _forecast(self, site: str, tracks: list[Track], origins: Integers, model: str) -> Floats:
        """(forecast and bounds, origin, 1 + step); NaN where too little of the window was observed."""
        values = np.full((len(_BOUNDS), len(origins), 1 + self._memory.horizon), np.nan)
        possible = usable(self.settings.protocol, tracks[0], origins)
        if possible.any():
            values[:, possible] = self._models[site].forecast(tracks, origins[possible], model)
        return values

    def _prepared(self, data: Table) -> tuple[pd.DataFrame, dict[str, list[Track]]]:
        """The table, checked against what was fitted, and the input tracks of each site that it holds."""
        models, table, memory = self._fitted(), as_table(data), self._memory
        if step_of(table) != memory.step:
            raise InputError(
                f"The data has a step of {duration_text(step_of(table))}, but the model was trained on "
                f"{duration_text(memory.step)}. Supply data at that step, or train a model on this one."
            )
        if len(table) < memory.lookback:
            raise InputError(
                f"The data has {len(table)} rows, but a forecast needs the last {self.settings.lookback}: "
                f"{memory.lookback} rows."
            )
        zone = memory.history.index.tz
        if (zone is None) != (table.index.tz is None):
            had = "plain local times" if zone is None else f"times in {zone}"
            raise InputError(f"The model was trained on {had}. Give the data's time stamps in that form too.")
        table = table if zone is None else table.tz_convert(zone)
        present = [site for site in models if site in table.columns]
        if not present:
            raise InputError(f"The model forecasts {listing(models)}, but the data has {listing(table.columns)}.")
        if absent := [site for site in memory.history.columns if site not in table.columns]:
            log.warning("The data lacks %s. Profiles stand in where other sites use them.", listing(absent))
        check_signs(self.settings, table[present])
        tracks = memory.tracks(table)
        return table, {site: [tracks[name] for name in models[site].inputs] for site in present}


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
