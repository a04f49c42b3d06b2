"""The public forecaster, which checks a user's arguments, runs the pipeline, and returns frames."""

import logging
import os
import threading
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self, TypeAlias

import numpy as np
import pandas as pd

from .arrays import as_pandas
from .data.calendars.calendar import calendar_of
from .data.reading.headers import find_name
from .data.reading.read import Data, faults_in, read_table
from .data.table import chosen_sites
from .errors import InputError, memory_explained
from .forecasting import fitting
from .forecasting.adding import with_sites
from .forecasting.backtesting import BacktestOptions, backtest
from .forecasting.feed import Purpose, conformed, read_for, refuse_faults, served, training_table
from .forecasting.journal import Journal, loaded, saved
from .forecasting.model import FittedModel
from .forecasting.serving import ForecastOptions, upcoming
from .forecasting.stages import FitOptions
from .forecasting.updating import accepted, learn_calendar, take_in
from .panel.checks import (
    doubtful_quantity,
    unlisted_measures,
    with_room_to_validate,
    without_bare_covariates,
    without_bookkeeping,
)
from .panel.groups import with_groups, with_relatives
from .panel.screening import screened
from .settings.files import read_settings
from .settings.notes import settings_notes
from .settings.schema import CAUSAL, Settings, refuse_unless_causal
from .settings.spans import for_table, spans_notes, with_season
from .validation import Section, dotted, flattened, merged, validated

log = logging.getLogger(__name__)

# A polars frame does too. A mapping holds a table for each measure.
Table: TypeAlias = pd.DataFrame | pd.Series | np.ndarray | Sequence[Any] | Mapping[str, Any]
Quantiles = Iterable[float] | float | None
Sites = Iterable[str] | str | None

_UNFITTED = "This forecaster has not been fitted. Call fit first, or use Forecaster.load."


class Forecaster:
    """Forecasts each site's next `horizon` from its last `lookback`, and from nothing after the origin.

    A table has a row for each time step, a column for each site, and NaN for gaps, as `read_series` gives it. A polars
    frame does wherever a pandas one does, with its times in a column. So do a Series, an array, a list, and a dict of
    tables by measure. Results are always pandas frames. Without time stamps, every time in a result or an argument is a
    row number.

    Notes, such as that a site was skipped, go to the `decomp_ensemble` logger. Threads may share a forecaster, and
    `sklearn.base.clone` gives an unfitted copy.

    Args:
        **settings: Any of the settings. A group is a dict, as in `lstm={"units": 64}`, or its names are joined, as in
            `lstm__units=64`. Your own encoder goes in `network`, and your own decomposer in `method`.

    Attributes:
        settings: The settings, defaults included. After `fit`, it shows the `lookback`, `horizon` and `season` that
            were taken.

    Raises:
        InputError: If a setting is unknown or invalid, or settings contradict each other.

    Example:
        >>> from decomp_ensemble import Forecaster, simulate_corridor
        >>> table = simulate_corridor(days=10, sites=2)
        >>> model = Forecaster(method="eemd", lookback="120min", horizon="10min").fit(table)  # doctest: +SKIP
        >>> model.predict(table).columns.tolist()  # doctest: +SKIP
        ['site', 'origin', 'start', 'end', 'forecast', 'lower', 'upper']
    """

    def __init__(self, **settings: Any) -> None:
        self._given, self._lock, self._journal = dotted(settings), threading.RLock(), Journal()
        self.settings = validated(Settings, self._given)
        self._model: FittedModel | None = None

    @classmethod
    def from_config(cls, config: str | os.PathLike[str], **overrides: Any) -> Self:
        """Make a forecaster from a preset or a YAML file of settings.

        Args:
            config: A preset's name, or the file's path.
            **overrides: Settings that replace the config's.

        Returns:
            An unfitted forecaster.

        Raises:
            InputError: If there is no such preset or file, or a setting is invalid.

        Example:
            >>> from decomp_ensemble import Forecaster
            >>> model = Forecaster.from_config("ceemdan", horizon="20min")
            >>> model.settings.method, model.settings.horizon
            ('ceemdan', '20min')
        """
        return cls(**merged(read_settings(Path(config)), overrides))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lock"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _lock=threading.RLock())

    def __repr__(self) -> str:
        changed = self.settings.changed()
        return f"Forecaster({', '.join(f'{name}={value!r}' for name, value in changed.items())})"

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Give every setting, as a scikit-learn estimator does.

        Args:
            deep: Whether to add the settings within groups, under names such as `lstm__units`.

        Returns:
            The settings by name, with each group as a dict.

        Example:
            >>> from decomp_ensemble import Forecaster
            >>> Forecaster(lstm={"units": 64}).get_params()["lstm__units"]
            64
        """
        values = self.settings.model_dump()
        groups = {name: group for name, group in values.items() if isinstance(getattr(self.settings, name), Section)}
        inner = {name.replace(".", "__"): value for name, value in flattened(groups).items()} if deep else {}
        return values | {name: getattr(self.settings, name) for name in Settings.model_fields.keys() - values} | inner

    def set_params(self, **params: Any) -> Self:
        """Change settings, as if the forecaster had been made with them. A fitted model keeps its own until `fit`.

        Args:
            **params: The settings, with `lstm__units` for one in a group. A dict replaces all that was given for its
                group.

        Returns:
            This forecaster.

        Raises:
            InputError: If a setting is unknown or invalid. Nothing is then changed.

        Example:
            >>> from decomp_ensemble import Forecaster
            >>> Forecaster().set_params(lstm__units=64).settings.lstm.units
            64
        """
        params = dotted(params)
        given = merged({name: value for name, value in merged(self._given).items() if name not in params}, params)
        self.settings, self._given = validated(Settings, given), given
        return self

    def __sklearn_clone__(self) -> Self:
        return type(self)(**self._given)

    @property
    def sites_(self) -> list[str]:
        """The sites that the fitted model forecasts."""
        return list(fitted(self).sites)

    @property
    def components_(self) -> dict[str, list[str]]:
        """What each member's input is made of, by its name. For a group, that is a list of IMFs."""
        return self._learnt().ensemble.view.made_of

    @property
    def validation_start_(self) -> pd.Timestamp:
        """The validation period's first time stamp, or without stamps its first row number."""
        return self._learnt().stamps(self._learnt().validation_start)

    @property
    def test_start_(self) -> pd.Timestamp:
        """The test period's first time stamp, or without stamps its first row number. `update` moves it on."""
        return self._learnt().stamps(self._learnt().test_start)

    def _learnt(self) -> FittedModel:
        if self._model is None:  # so that `hasattr` tells whether it is fitted
            raise AttributeError(_UNFITTED)
        return self._model

    def _causal(self, action: str) -> FittedModel:
        """The fitted model. A protocol that sees the future is refused, with the `action` in the message."""
        refuse_unless_causal((self._model or self).settings.protocol, action)
        return fitted(self)

    def read(self, source: Data, *, strict: bool = False, **options: Any) -> pd.DataFrame:
        """Read data as `read_series` does, with this forecaster's quantity, covariates and `read` settings.

        Once fitted, it reads as its training data was read.

        Args:
            source: A file, a folder, a list of them, a frame, a Series or an array, or a dict of those by measure.
            strict: Whether a fitted forecaster refuses bad cells and rows, as an unfitted one always does. Otherwise
                they are logged and left out.
            **options: Reading options, which replace those of the `read` settings.

        Returns:
            A table with a row for each time step, a column for each site, and NaN for gaps.

        Raises:
            InputError: If the data cannot be read, or an option is unknown.

        Example:
            >>> from decomp_ensemble import Forecaster, simulate_corridor
            >>> minutes = simulate_corridor(days=1, sites=2)
            >>> Forecaster().read(minutes, step="5min").shape
            (288, 2)
        """
        if self._model:
            return read_for(self._model, source, options, Purpose(lenient=not strict))
        return read_table(source, validated(Settings, merged(self.settings.model_dump(), {"read": options})).reading())

    def fit(
        self,
        table: Table,
        sites: Sites = None,
        *,
        progress: bool = True,
        trials: str | os.PathLike[str] | None = None,
        scheduler: str | None = None,
        checkpoints: str | os.PathLike[str] | None = None,
    ) -> Self:
        """Train on the table's first 70%, and use the next 10% for early stopping, the combiner and the intervals.

        Nothing is fitted to the last 20%, so that `backtest` can score it. The `split` setting moves these shares. To
        train a final model on everything, set `split={"test": 0}`.

        Args:
            table: The data, with a column for each site.
            sites: The site or sites to forecast, by default all. The other columns still serve as inputs, and as
                examples for a shared (global) ensemble. A site in a group brings the whole group.
            progress: Whether to show a progress bar. It shows only in a terminal.
            trials: A folder in which tuning keeps its trials, and from which it resumes.
            scheduler: The address of a Dask scheduler, on whose workers training then runs.
            checkpoints: A folder in which training keeps its progress, and from which the same call resumes.

        Returns:
            This forecaster, fitted.

        Raises:
            InputError: If the data is too short, has bad cells, lacks a named site, or does not suit the settings.

        Example:
            >>> from decomp_ensemble import Forecaster, simulate_corridor
            >>> table = simulate_corridor(days=10, sites=2)
            >>> Forecaster(horizon="15min").fit(table, sites="sim_1").sites_  # doctest: +SKIP
            ['sim_1']
        """
        self.settings.check_runnable()
        named = [sites] if isinstance(sites, str) else list(map(str, () if sites is None else sites))
        refuse_faults(table := as_pandas(table))
        table, zone = training_table(table, self.settings, named)
        settings = self.settings.for_columns(table.columns)
        if measures := unlisted_measures(settings, table, named):  # what was read as a measure is never a site
            settings = self.__sklearn_clone__().set_params(measures=(*settings.measures, *measures)).settings
            settings = settings.for_columns(table.columns)
        table = without_bare_covariates(settings, table)
        wanted = [find_name(name, table.columns) or name for name in with_relatives(named, settings)] or list(table)
        table, _, codes = screened(table, settings, wanted, settings.split.in_shares(table).rows(len(table))[0])
        table = with_groups(table, settings, training=True)
        named, folder = with_relatives(chosen_sites(table, named), settings), Path(trials) if trials else None
        table = without_bookkeeping(settings, table, named)
        explicit = {name for name, value in flattened(self._given).items() if value is not None}
        settings = for_table(settings, explicit, table)
        if not any(name.startswith("split.validation") for name in flattened(self._given)):
            settings = with_room_to_validate(settings, table)
        notes = spans_notes(settings, explicit, table)
        notes += doubtful_quantity(settings, self._given, table, named)
        for note in [*codes, *settings_notes(settings, self._given), *notes]:
            log.warning("%s", note)
        trainer = self.settings.trainer_options(progress, Path(checkpoints) if checkpoints else None)
        table = with_season(table, settings)
        with memory_explained("Lower lstm.units, lstm.dense, lstm.max_origins or the number of members."):
            model = fitting.fit(settings.stored(), table, named, FitOptions(trainer, folder, scheduler))
        model.zone = zone
        with self._lock:
            self._model, self._journal = model, Journal()
            resolved = {name: getattr(settings, name) for name in ("lookback", "horizon", "season")}
            self.settings = self.settings.model_copy(update=resolved)
        return self

    def add_sites(self, table: Table, sites: Sites = None, *, progress: bool = True) -> Self:
        """Also forecast these columns, from a few days of their data. The other sites' forecasts do not change.

        Only what belongs to the new sites is fitted, on every row in which they have values.

        Args:
            table: The new sites' data. It should hold the model's sites for those days too, since they become the new
                ones' neighbours.
            sites: The site or sites to add. By default, every column that the model neither forecasts nor takes as a
                covariate.
            progress: Whether to show a progress bar. It shows only in a terminal.

        Returns:
            This forecaster.

        Raises:
            InputError: If the forecaster is not fitted, or a site has too little data or is in a group.

        Example:
            >>> from decomp_ensemble import Forecaster, simulate_corridor
            >>> table = simulate_corridor(days=10, sites=2)
            >>> model = Forecaster().fit(table[["sim_1"]])  # doctest: +SKIP
            >>> model.add_sites(table).sites_  # doctest: +SKIP
            ['sim_1', 'sim_2']
        """
        named = () if sites is None else (sites,) if isinstance(sites, str) else tuple(map(str, sites))
        with self._lock:
            model = self._causal("given new sites")
            refuse_faults(table)
            table = conformed(model, table, Purpose(new_sites=named))
            model = model.with_calendar_of(table)
            table = without_bookkeeping(model.settings, table, [*model.memory.history, *chosen_sites(table, named)])
            new = [name for name in table if name not in model.sites and model.memory.role(name) == "site"]
            self._model = with_sites(model, table, new if sites is None else chosen_sites(table, named), progress)
            self._journal.grow()
        return self

    def predict(
        self,
        table: Table,
        *,
        steps: bool = False,
        quantiles: Quantiles = None,
        status: bool = False,
        strict: bool = False,
    ) -> pd.DataFrame:
        """Forecast the horizon after the table's last row.

        Gaps, bad cells and stuck detectors widen the intervals, and are logged. Rows that the table lacks at the start
        of the window come from the model's memory.

        Args:
            table: The latest data. Rows at its end that give only covariates known ahead are the horizon's.
            steps: Whether to give a row for each time step, rather than one for the whole horizon.
            quantiles: Any levels between 0 and 1. Each adds a column such as `q0.05`.
            status: Whether to add a column `status`, with `ok` or a word for the site's fault.
            strict: Whether to refuse a table with bad cells or rows, or with too few, rather than forecast through it.

        Returns:
            A frame with the columns `site, origin, start, end, forecast, lower, upper`, and a row for each site, or for
            each site and step. A row covers the time from `start` up to `end`. Over the horizon, counts are summed and
            other quantities averaged.

        Raises:
            InputError: If the forecaster is not fitted or not causal, or the table has another step or none of its
                sites.

        Example:
            >>> from decomp_ensemble import Forecaster, simulate_corridor
            >>> table = simulate_corridor(days=10, sites=2)
            >>> model = Forecaster().fit(table)  # doctest: +SKIP
            >>> model.predict(table, quantiles=[0.05, 0.95]).columns.tolist()  # doctest: +SKIP
            ['site', 'origin', 'start', 'end', 'forecast', 'lower', 'upper', 'q0.05', 'q0.95']
        """
        with self._lock:
            model = self._causal("served")
            options = ForecastOptions(steps, model.levels(quantiles), status, strict)
            return upcoming(model, served(model, table, strict, latest=True), options)

    def update(self, table: Table, *, strict: bool = False) -> Self:
        """Take in new observations, so that profiles, adaptation and intervals follow them. No member is retrained.

        `test_start_` moves to the last value. Bad cells count as missing, and rows whose stamps cannot be right are
        refused. Both are logged.

        Args:
            table: The new rows. There may be just one. They may overlap or correct what the model has seen, come late,
                or hold only some of the sites.
            strict: Whether to raise an error for bad cells or stamps, and take nothing in.

        Returns:
            This forecaster.

        Raises:
            InputError: If the forecaster is not fitted or not causal, or the rows are off its steps.

        Example:
            >>> from decomp_ensemble import Forecaster, simulate_corridor
            >>> table = simulate_corridor(days=10, sites=2)
            >>> model = Forecaster().fit(table[:-60])  # doctest: +SKIP
            >>> model.update(table[-60:]).test_start_ > table.index[-1]  # doctest: +SKIP
            True
        """
        update(self, table, strict)
        return self

    def backtest(
        self,
        table: Table,
        *,
        start: Any = "test",
        baselines: bool = False,
        members: bool = False,
        steps: bool = False,
        quantiles: Quantiles = None,
        refit: str | None = None,
    ) -> pd.DataFrame:
        """Forecast from every origin of a table that lies in the test period. This forecaster stays as it is.

        Args:
            table: The data to forecast through.
            start: Leave out origins whose horizon begins before this time, or row. None leaves none out, but only
                rows whose `period` is `test` are out of sample.
            baselines: Whether to add a `model` column, and rows for `linear_base`, `profile`, `last_value`,
                `seasonal_naive` and `persistence`. Sites in groups also get `unreconciled`.
            members: Whether to add each member's forecast as `member:<name>`, and its weight as `weight:<name>`.
            steps: Whether to give a row for each time step, with its `start` and `end`, as `predict` does.
            quantiles: Any levels between 0 and 1, as for `predict`. Baselines have none.
            refit: How often to train again from the last weights, such as `"2d"`. A column `fitted_until` then says
                which data each forecast's model saw, and `baselines` adds the model `never_refitted`.

        Returns:
            A frame with the columns `site, origin, actual, forecast, lower, upper, period`, and a row for each site and
            origin. `actual` is NaN where any of its steps is missing.

        Raises:
            InputError: If the forecaster is not fitted, the table does not suit it or ends before `start`, or both
                `steps` and `members` are asked for.

        Example:
            >>> from decomp_ensemble import Forecaster, simulate_corridor
            >>> table = simulate_corridor(days=10, sites=2)
            >>> model = Forecaster().fit(table)  # doctest: +SKIP
            >>> rows = model.backtest(table)  # doctest: +SKIP
            >>> set(rows["period"])  # doctest: +SKIP
            {'test'}
        """
        model = fitted(self)
        fallback, levels = model.settings.protocol == CAUSAL, model.levels(quantiles)
        options = BacktestOptions(baselines, members, fallback, levels, refit, steps)
        table = conformed(model, table)
        return backtest(model.with_calendar_of(table), table, start, options)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the model to a folder, as JSON and safetensors, without pickle.

        If the model was loaded from that folder or saved to it, and another writer has saved there since, this one's
        updates go into their model, which it then takes on. So no update is lost, and no retrained model.

        Args:
            folder: Where to write. An earlier model there is replaced in one step, and other files stay.

        Raises:
            InputError: If the forecaster is not fitted or not causal, or its changes cannot be merged with the other
                writer's, as after `add_sites`.

        Example:
            >>> from decomp_ensemble import Forecaster, simulate_corridor
            >>> table = simulate_corridor(days=10, sites=2)
            >>> model = Forecaster().fit(table)  # doctest: +SKIP
            >>> model.save("model")  # doctest: +SKIP
        """
        with self._lock:
            model = self._causal("saved")
            self._model = saved(model, self._journal, Path(folder))
            self.settings = self.settings if self._model is model else self._model.settings

    @classmethod
    def load(cls, folder: str | os.PathLike[str], *, trusted: Iterable[Any] = ()) -> Self:
        """Open a saved model, on the CPU whatever trained it. No code in the folder is run.

        Args:
            folder: A folder that `save` wrote.
            trusted: Your own network, method or estimator classes, or their paths as `module:Name`, if it has any.

        Returns:
            The fitted forecaster.

        Raises:
            InputError: If the folder is damaged or of a newer format, or names code that is not trusted.

        Example:
            >>> from decomp_ensemble import Forecaster
            >>> model = Forecaster.load("model")  # doctest: +SKIP
        """
        user_code = [trusted] if isinstance(trusted, str) or callable(trusted) else list(trusted)
        model, journal = loaded(Path(folder), user_code)
        self = cls(**model.settings.changed())
        self.settings, self._model, self._journal = model.settings, model, journal
        return self


def update(forecaster: Forecaster, table: Table, strict: bool) -> bool:
    """`Forecaster.update`, for this package's commands. It says whether any rows were refused."""
    with forecaster._lock:
        model = forecaster._causal("served")
        table = served(model, table, strict, new=True)
        rows, refused = accepted(model.with_calendar_of(table), table, strict)
        learn_calendar(model, calendar_of(table), rows)
        take_in(model, rows)
        forecaster._journal.add(model, rows)
        return refused or any(fault.kind == "stray_row" for fault in faults_in(table))


def fitted(forecaster: Forecaster) -> FittedModel:
    """A forecaster's fitted model, for this package's reports and commands."""
    if forecaster._model is None:
        raise InputError(_UNFITTED)
    return forecaster._model
