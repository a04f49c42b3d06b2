"""A fitted model's forecasts from every origin of a table, a few sites at a time, to take little memory.

With refits, the model is trained again every so often, each time from its last weights.
"""

import logging
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Floats
from ..data.calendars.calendar import Calendar, steps_in, with_calendar
from ..data.durations import Span
from ..data.split import Split
from ..data.wide_frames import without_attrs
from ..errors import InputError, listing
from ..members.dataset import Dataset
from ..members.sites import BASELINES, MODEL
from ..panel.building import make_panel
from ..panel.memory import Memory
from ..settings.schema import CAUSAL, Settings, refuse_unless_causal
from ..tracking.bounds import bound_names
from ..tracking.intervals import Levels
from ..training.devices import array_device
from ..validation import Section, validated
from .adding import available_hardware
from .fitting import assembled, fit_families, fits_for
from .forecasts import Request, SiteForecasts, forecasts
from .model import FittedModel
from .notes import LevelShift, note_shifts
from .stages import Fitted

log = logging.getLogger(__name__)

_PERIODS = np.array(["training", "validation", "test"])

UNREFITTED = "never_refitted"  # as a baseline


class BacktestOptions(NamedTuple):
    """See `Forecaster.backtest`. Studies go without the `fallback`, so that all protocols have the same origins."""

    baselines: bool = False
    members: bool = False
    fallback: bool = True
    levels: Levels = ()
    refit: str | None = None
    steps: bool = False
    step_errors: bool = False
    stride: int = 1  # from one origin to the next. Above 1, there can be no `levels`


class SiteBacktest(NamedTuple):
    """One site's backtest."""

    site: str
    origins: pd.DatetimeIndex
    period: NDArray[np.str_]
    actual: Floats  # (origin, step) if steps are wanted; else (origin, 1), as it is reported for the horizon
    forecasts: SiteForecasts
    fitted_until: pd.DatetimeIndex | None = None  # with refits: each origin's model saw the data before this


def site_backtests(
    model: FittedModel, table: pd.DataFrame, start: Any, options: BacktestOptions, stop: pd.Timestamp | None = None
) -> Iterator[SiteBacktest]:
    """Each site's backtest by one fitted model, for the horizons that begin from `start` and before `stop`."""
    memory, table = model.memory, without_attrs(table)
    check_length(model, len(table))
    warns = options.stride == 1  # a backtest with a stride goes with a whole one, which gives the warnings
    if warns and (absent := [name for name in memory.history if name not in table]):
        log.warning("The data lacks %s. Sites that use them are forecast without them.", listing(absent))
    panel, origins = make_panel(memory, table), np.arange(memory.lookback - 1, len(table))
    begins = table.index[origins] + memory.step
    if start is not None:
        within = begins >= moment(start, model)
        if not within.any():
            raise InputError(
                f"The data ends at {memory.calendar.text(table.index[-1])}, so no forecast starts from {start}."
            )
        within &= stop is None or begins < stop
        origins, begins = origins[within], begins[within]
    origins, begins = origins[:: options.stride], begins[:: options.stride]
    panel = memory.with_earlier(panel, table.index[0]) if options.baselines else panel
    later = np.sum([begins >= model.validation_start, begins >= model.test_start], axis=0)
    names = BASELINES if options.baselines else ()
    if warns:
        _report_ranges(memory, table.iloc[origins[0] + 1 - memory.lookback :])

    request = Request(options.steps, options.levels, names, options.members, options.fallback, options.step_errors)
    sites, times = [site for site in model.sites if site in table or site in model.families.sites], table.index[origins]
    for site, site_forecasts in forecasts(
        model, table, panel, origins, sites, request, array_device(model.settings.hardware)
    ):
        fitted_until = model.sites[site].fitted_until
        actual = panel[site].targets(slice(origins[0], origins[-1] + 1, options.stride))
        if not options.steps:
            actual = of_the_horizon(actual, model.settings.quantity)
        period = _PERIODS[later if fitted_until is None else later * (begins >= fitted_until)]
        yield SiteBacktest(site, times, period, actual, site_forecasts)


def of_the_horizon(steps: Floats, quantity: str) -> Floats:
    """The horizon's total for counts, or else its mean: (origin, 1), from (origin, step)."""
    return np.asarray((np.sum if quantity == "count" else np.mean)(steps, axis=1, keepdims=True))


def check_length(model: FittedModel, rows: int) -> None:
    if rows < model.memory.lookback:
        raise InputError(
            f"The data has {rows} rows, but a forecast needs the last {model.settings.lookback}: "
            f"{model.memory.lookback} rows."
        )


def _report_ranges(memory: Memory, table: pd.DataFrame) -> None:
    def strays(name: str) -> bool:
        known_range = memory.range_of(name)
        return bool(
            (known_range.unusual if name in memory.covariates else known_range.wild)(table[name].to_numpy()).any()
        )

    if outside := [name for name in memory.history if name in table and strays(name)]:
        log.warning(
            "%s at times read far outside what training saw. Such values are no input, or for a covariate are held "
            "near its range. A site's intervals cover them, and if they last they are forecast by their latest mean.",
            listing(outside),
        )


def moment(value: Any, model: FittedModel) -> pd.Timestamp:
    """A user's time or row number, on the model's clock."""
    calendar, zone = model.memory.calendar, model.memory.history.index.tz
    if not calendar.has_times:
        if not str(value).isdecimal() or len(str(value)) > 18:
            raise InputError(f"start is {value!r}, but the data has no time stamps. Give a row's number.")
        return calendar.times(pd.Index([int(value)]))[0]
    try:
        moment = pd.Timestamp(value)
        moment = moment.tz_convert(model.zone) if model.zone and moment.tz else moment
        moment = moment.tz_localize(zone) if moment.tz is None or zone is None else moment
    except ValueError:
        raise InputError(f"start is {value!r}, which is not a time such as '2024-03-31 17:05'.") from None
    return calendar.times(pd.DatetimeIndex([moment]))[0]


def backtest(model: FittedModel, table: pd.DataFrame, start: Any, options: BacktestOptions) -> pd.DataFrame:
    if options.steps and options.members:
        raise InputError(
            "Members are shown for the horizon as a whole. Ask for steps and for members in separate calls."
        )
    if tested := isinstance(start, str) and start == "test":
        start = test_start(model, table, "start=None")
    frames = [frame for site in backtests(model, table, start, options) for frame in as_frames(model, site, options)]
    rows, protocol = pd.concat(frames, ignore_index=True), model.settings.protocol
    if tested and len(model.pooled_sites) < len(model.sites):  # an added site's test period begins later
        rows = rows[rows["period"] == "test"].reset_index(drop=True)
    return rows if protocol == CAUSAL else rows.assign(protocol=protocol)


def test_start(model: FittedModel, table: pd.DataFrame, otherwise: str) -> Any:
    """The user's stamp at which the test period begins, which the table must reach."""
    if table.index[-1] < model.test_start:
        last, until = map(model.memory.calendar.text, (table.index[-1], model.test_start))
        raise InputError(
            f"The data ends at {last}, and the model was fitted on data up to {until}. Supply later data, or score it "
            f"all the same with {otherwise}."
        )
    return model.stamps(model.test_start)


def as_frames(model: FittedModel, site: SiteBacktest, options: BacktestOptions) -> Iterator[pd.DataFrame]:
    """A frame for each model, with a row an origin, or with `steps` a row a step."""
    steps, step, actual, members = options.steps, model.memory.step, site.actual.ravel(), {}
    count = model.memory.horizon if steps else 1
    times: dict[str, Any] = {"origin": site.origins.repeat(count)}
    if steps:
        start = times["origin"] + np.tile(np.arange(1, count + 1), len(site.origins)) * step.to_timedelta64()
        times |= {"start": start, "end": start + step}
    times = {name: model.stamps(stamps) for name, stamps in times.items()}
    if options.members:
        columns = [f"{kind}:{name}" for kind in ("member", "weight") for name in model.member_names]
        members = dict(
            zip(columns, np.hstack([site.forecasts.members * model.factor, site.forecasts.weights]).T, strict=True)
        )
    for name, bounds in site.forecasts.bounds.items():
        values = bounds[..., 1:].reshape(len(bounds), -1) if steps else bounds[..., 0] * model.factor
        row = {
            "site": site.site,
            **times,
            "actual": actual,
            **dict(zip(bound_names(options.levels), values, strict=True)),
        }
        row |= {"period": site.period.repeat(count)} | ({"model": name} if options.baselines else {})
        if site.fitted_until is not None:
            until = pd.Index([model.test_start]).repeat(len(site.origins)) if name == UNREFITTED else site.fitted_until
            row |= {"fitted_until": model.stamps(until.repeat(count))}
        yield pd.DataFrame(row | ({} if name in (*BASELINES, UNREFITTED) else members))


class _RefitRequest(Section):
    refit: Span


def backtests(model: FittedModel, table: pd.DataFrame, start: Any, options: BacktestOptions) -> Iterator[SiteBacktest]:
    """Each site's backtest, with refits if they are wanted."""
    shifts = list[LevelShift]()
    for site in (site_backtests if options.refit is None else _with_refits)(model, table, start, options):
        shifts += site.forecasts.shifts
        yield site
    note_shifts(shifts)


def _with_refits(
    model: FittedModel, table: pd.DataFrame, start: Any, options: BacktestOptions
) -> Iterator[SiteBacktest]:
    check_length(model, len(table))
    stretches = list(_stretches(model, table, start, str(options.refit)))
    once = site_backtests(model, table, start, options._replace(baselines=False, members=False))
    stamps = model.memory.calendar.stamps
    each = [site_backtests(fit, table, stamps(first), options, stop) for fit, first, stop in stretches]
    for pieces in zip(*each, strict=True):
        forecasts = [piece.forecasts for piece in pieces]
        bounds = {
            name: np.concatenate([piece.bounds[name] for piece in forecasts], axis=1) for name in forecasts[0].bounds
        }
        errors = {
            name: np.sum([piece.step_errors[name] for piece in forecasts], axis=0) for name in forecasts[0].step_errors
        }
        if options.baselines:
            unrefitted = next(once).forecasts
            bounds[UNREFITTED] = unrefitted.bounds[MODEL]
            errors |= {UNREFITTED: unrefitted.step_errors[MODEL]} if errors else {}
        members = np.vstack([piece.members for piece in forecasts])
        weights = np.vstack([piece.weights for piece in forecasts])
        shifts = {
            str(shift.start)[:10]: shift for piece in forecasts for shift in piece.shifts
        }  # each fit finds its own
        yield SiteBacktest(
            pieces[0].site,
            pieces[0].origins.append([piece.origins for piece in pieces[1:]]),
            np.concatenate([piece.period for piece in pieces]),
            np.vstack([piece.actual for piece in pieces]),
            SiteForecasts(bounds, members, weights, errors, list(shifts.values())),
            pd.DatetimeIndex([fit.test_start for fit, *_ in stretches]).repeat(
                [len(piece.origins) for piece in pieces]
            ),
        )


def _stretches(
    model: FittedModel, table: pd.DataFrame, start: Any, every: str
) -> Iterator[tuple[FittedModel, pd.Timestamp, pd.Timestamp]]:
    """Each model in turn, with the times from and before which the horizons that it forecasts begin.

    The first is `model` itself, which stays as it is. Refits come `every` so long after its test period began.
    """
    step, calendar, latest = model.memory.step, model.memory.calendar, model
    span, end = interval(model.settings, every, step, calendar), table.index[-1] + 2 * step
    first = table.index[0] + model.memory.lookback * step
    first = first if start is None else max(first, moment(start, model))
    fitted_until = max(model.test_start, *(site.fitted_until or model.test_start for site in model.sites.values()))
    fitted_until = fitted_until.tz_convert(table.index.tz) if table.index.tz else fitted_until  # as stored, an offset
    cuts = pd.date_range(fitted_until + span, table.index[-1], freq=span)
    cuts = cuts[max(cuts.searchsorted(first, "right") - 1, 0) :]
    if not len(cuts):
        log.warning("The data ends within %s of the model's training, so there is no refit.", every)
    for number, cut in enumerate(cuts, 1):
        if cut > first:
            yield latest, first, cut
        log.info("Refitting on the data before %s (%d of %d)", calendar.text(cut), number, len(cuts))
        try:
            latest = _refitted(latest, _rows_before(model, table, cut), model)
        except InputError as error:
            log.warning("The refit at %s is left out, and the last model goes on. %s", calendar.text(cut), error)
        first = max(first, cut)
    yield latest, first, end


def interval(settings: Settings, every: str, step: pd.Timedelta, calendar: Calendar) -> pd.Timedelta:
    refuse_unless_causal(settings.protocol, "refitted")
    return steps_in("refit", validated(_RefitRequest, {"refit": every}).refit, calendar, step) * step


def _rows_before(model: FittedModel, table: pd.DataFrame, cut: pd.Timestamp) -> pd.DataFrame:
    """The model's columns before `cut`. What it remembers of the time before the table comes first."""
    known = model.memory.history
    rows = pd.concat([known[known.index < table.index[0]], table.reindex(columns=known.columns)])
    if not len(rows := rows[rows.index < cut]):
        raise InputError("The data has no earlier rows.")
    times = pd.date_range(rows.index[0], cut - model.memory.step, freq=model.memory.step)
    return with_calendar(rows.reindex(times), model.memory.calendar)


def _refitted(last: FittedModel, table: pd.DataFrame, first: FittedModel) -> FittedModel:
    """`last` trained on, with the newest rows for validation. Sites with too few rows stay as they were."""
    original = first.settings
    settings = original.model_copy(
        update={
            "split": Split(validation=original.split.validation / (1 - original.split.test), test=0),
            "base": original.base.model_copy(update={"profiles": first.memory.profiles}),
            "pretrained": original.pretrained.model_copy(
                update={"revision": first.pretrained and first.pretrained.revision}
            ),
            **available_hardware(original.hardware)._asdict(),
        }
    )
    dataset = Dataset(settings, table, [], like=first)
    dataset.sites = [site for site in first.sites if site in dataset.sites]
    if not dataset.sites or dataset.memory.profiles != first.memory.profiles:
        raise InputError("Too little data comes before it.")
    refitted, ensemble = fits_for(settings).refit(last.ensemble, dataset)
    sites = last.sites | {site.name: site for site in refitted}
    model = assembled(settings, dataset, Fitted(list(sites.values()), ensemble))
    model.zone = first.zone
    fit_families(model, table)
    return model
