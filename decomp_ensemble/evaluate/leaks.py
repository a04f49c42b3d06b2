"""Finding out whether a forecaster sees the future."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import as_pandas, is_polars
from ..errors import InputError


@dataclass(frozen=True)
class Leak:
    """A forecast that changed when only later data did.

    Args:
        origin: The forecast's origin.
        cut: The last row that was left unchanged, by its index label.
        before: The forecast from the original data.
        after: The forecast from the changed data.
    """

    origin: Any
    cut: Any
    before: float
    after: float


def find_leak(forecast: Callable[[Any], Any], data: Any, *, cuts: Any = 5, tolerance: float = 1e-9) -> Leak | None:
    """Test a forecaster for look-ahead: change the future of `data`, and report the first forecast that moves.

    A pass is evidence and not proof: a leak that reaches only a few rows ahead shows only just before a cut.

    Args:
        forecast: A function that takes data like `data`, and returns its forecasts by origin: an array with a row for
            each row of the data, a Series or DataFrame indexed by origin, or a backtest with `origin` and `forecast`
            columns. If it also fits a model, the fitting is audited too, so it should return only its out-of-sample
            forecasts.
        data: An array, Series or DataFrame with a row for each time, in order.
        cuts: The row numbers after which to change the data, or a number of places to spread over the forecasts. Each
            place is cut at two adjacent rows, since an even spacing could miss a leak that skips rows.
        tolerance: Changes below this share of the largest absolute forecast count as rounding error.

    Returns:
        The first `Leak` found, with its `origin`, `cut`, and the forecast `before` and `after`; or None.

    Raises:
        InputError: If the forecaster is not deterministic, its result cannot be matched to origins, or the data or
            `cuts` leave nothing to test.

    Example:
        >>> import pandas as pd
        >>> from decomp_ensemble import find_leak
        >>> series = pd.Series(range(100))
        >>> print(find_leak(lambda x: x.rolling(5).mean(), series))
        None
        >>> leak = find_leak(lambda x: x.rolling(5, center=True).mean(), series, cuts=[50])
        >>> print(leak.origin, leak.cut)
        49 50
    """
    if is_polars(data):
        forecast, data = _in_pandas(forecast, data)
    data = data if isinstance(data, pd.Series | pd.DataFrame) else np.asarray(data)
    times = pd.RangeIndex(len(data)) if isinstance(data, np.ndarray) else data.index
    if not (times.is_unique and times.is_monotonic_increasing):
        raise InputError("The data needs one row for each time, in order. read_series makes such a table.")
    before = _by_origin(forecast(data.copy()), times)
    if _first_move(before, _by_origin(forecast(data.copy()), times), tolerance):
        raise InputError("The forecasts differ between two calls on the same data. Fix the forecaster's seed.")
    rows = times.get_indexer(before.dropna(how="all").index.unique("origin").sort_values())
    rows = rows[rows < len(times) - 1]
    if not len(rows):
        raise InputError("No forecast has an origin before the data's last row, so there is no future to change.")
    if np.ndim(cuts) == 0:
        cuts = rows[np.linspace(0, len(rows) - 1, max(cuts, 0) + 2).astype(int)[1:-1]]
        cuts = np.union1d(cuts, np.minimum(cuts + 1, rows[-1]))
    if not len(cuts) or min(cuts) < rows[0] or max(cuts) >= len(times) - 1:
        raise InputError(f"cuts must be a positive count, or row numbers from {rows[0]} to {len(times) - 2}.")
    for row in sorted(set(cuts)):
        after = _by_origin(forecast(_with_other_future(data, row)), times)
        if moved := _first_move(before[before.index.get_level_values("origin") <= times[row]], after, tolerance):
            return Leak(moved[0], times[row], *moved[1:])
    return None


def _in_pandas(forecast: Callable[[Any], Any], data: Any) -> tuple[Callable[[Any], Any], Any]:
    """A forecaster and its polars data, both adapted to pandas. Any first column of times becomes the index."""
    from_pandas, converted = sys.modules["polars"].from_pandas, as_pandas(data)
    times = list(pd.DataFrame(converted).select_dtypes(["datetime", "datetimetz"]))[:1]

    def given_polars(changed: Any) -> Any:
        result = forecast(from_pandas(changed.reset_index()[converted.columns] if times else changed))
        return result.to_numpy() if is_polars(result) and "origin" not in as_pandas(result) else as_pandas(result)

    return given_polars, converted.set_index(times[0]) if times else converted


def _by_origin(result: Any, times: pd.Index) -> pd.DataFrame:
    """Forecasts indexed by origin, and then by their order among that origin's."""
    if isinstance(result, pd.DataFrame) and "origin" in result:
        result = result.set_index("origin").filter(regex=r"^(forecast|lower|upper|q\d.*)$")
    if not isinstance(result, pd.Series | pd.DataFrame):
        if np.shape(result)[:1] != (len(times),):
            raise InputError(f"Expected a forecast, or NaN, for each of {len(times)} rows, not {np.shape(result)}.")
        result = pd.DataFrame(np.reshape(result, (len(times), -1)), times)
    frame = pd.DataFrame(result).select_dtypes("number").astype(float).rename_axis("origin")
    if frame.empty or not frame.index.isin(times).all():
        raise InputError("Expected numeric forecasts, each indexed by its origin: the last row that it may see.")
    return frame.set_index(frame.groupby("origin").cumcount(), append=True).sort_index()


def _first_move(before: pd.DataFrame, after: pd.DataFrame, tolerance: float) -> tuple[Any, float, float] | None:
    old, new = before.to_numpy(), after.reindex(index=before.index, columns=before.columns).to_numpy()
    scale = np.abs(old[np.isfinite(old)]).max(initial=0)
    for row, column in np.argwhere(~np.isclose(old, new, rtol=0, atol=tolerance * scale, equal_nan=True))[:1]:
        return before.index[row][0], float(old[row, column]), float(new[row, column])
    return None


def _with_other_future(data: Any, row: int) -> Any:
    """Every later value is raised by a random amount, so order, level and extremes all change. Gaps stay."""
    rng = np.random.default_rng(row)

    def raised(values: Any) -> Any:
        values = np.array(values, dtype=float if values.dtype.kind != "f" else values.dtype)
        value_range = np.ptp(values[np.isfinite(values)]) if np.isfinite(values).any() else 0
        change = (value_range or 1) * rng.uniform(0.1, 1, values[row + 1 :].shape)
        values[row + 1 :] += np.ceil(change) if value_range > 10 else change
        return values

    if isinstance(data, pd.DataFrame):
        changed = data.copy()
        for name in data.select_dtypes("number"):
            changed[name] = raised(data[name])
        return changed
    return pd.Series(raised(data), data.index, name=data.name) if isinstance(data, pd.Series) else raised(data)


def explains_noise(r2: float, origins: int, horizon: int) -> bool:
    """Whether an R² on white noise is beyond chance: a correlation over three standard errors, and 0.1 at least."""
    return r2 > max(0.01, 9 * horizon / origins)
