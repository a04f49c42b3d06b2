"""Tests of whether forecasts differ by more than chance."""

import math
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats
from ..errors import InputError

ALPHA = 0.05

_FEWEST_COSINES = 12
_MOST_BLOCKS, _BLOCK_HORIZONS = 12, 5
_TINY = 1e-100  # so that two perfect forecasts have a ratio of 1


class Significance(NamedTuple):
    """A test's result.

    Args:
        statistic: Negative if the first forecaster has the lower loss.
        p_value: The two-sided p-value.

    Example:
        >>> from decomp_ensemble.evaluate import Significance
        >>> statistic, p_value = Significance(-2.4, 0.03)
    """

    statistic: float
    p_value: float


class Variance(NamedTuple):
    """An estimate of a mean's variance, and its degrees of freedom."""

    value: float
    freedom: float


def diebold_mariano(errors: ArrayLike, other_errors: ArrayLike, horizon: int = 1, *, power: float = 2) -> Significance:
    """Test whether two forecasters have the same mean loss, after Diebold and Mariano.

    The variance comes from the slowest cosines of the loss differences, and the statistic is referred to Student's t,
    as in Lazarus et al. Unlike with a Newey-West variance, the test then keeps its size on short samples.

    Args:
        errors: One forecaster's errors, (origin,), in time order. Origins with a NaN in either are left out.
        other_errors: The other's, at the same origins.
        horizon: How many of these origins one forecast spans: its steps over the stride, rounded up.
        power: The loss is the absolute error to this power.

    Returns:
        The `statistic` and its `p_value`.

    Raises:
        InputError: If the lengths differ, or there are fewer than two origins.

    Example:
        >>> import numpy as np
        >>> from decomp_ensemble.evaluate import diebold_mariano
        >>> errors, others = np.random.default_rng(0).normal(0, [[1], [2]], (2, 200))
        >>> statistic, p_value = diebold_mariano(errors, others)
        >>> statistic < 0, p_value < 0.01
        (True, True)
    """
    ours, theirs = as_floats("errors", errors, ("origin",)), as_floats("other_errors", other_errors, ("origin",))
    if len(ours) != len(theirs):
        raise InputError(f"errors has {len(ours)} origins, but other_errors has {len(theirs)}.")
    if isinstance(horizon, bool) or not isinstance(horizon, Integral) or horizon < 1:
        raise InputError(f"horizon must be a whole number from 1, but is {horizon!r}.")
    excess = np.abs(ours) ** power - np.abs(theirs) ** power
    if len(excess := excess[~np.isnan(excess)]) < 2:
        raise InputError("The test needs two origins or more at which both have an error.")
    return equal_losses(excess, horizon)


def equal_losses(excess: Floats, horizon: int) -> Significance:
    """The Diebold-Mariano test, from how far one loss exceeds the other at each origin."""
    return _tested(excess.mean(), variance_over_time(excess, horizon))


def _tested(mean: float, variance: Variance) -> Significance:
    from scipy import stats

    with np.errstate(divide="ignore"):
        statistic = float(np.divide(mean, np.sqrt(variance.value))) if mean else 0.0
    return Significance(statistic, float(2 * stats.t.sf(abs(statistic), variance.freedom)))


def variance_over_time(values: Floats, horizon: int) -> Variance:
    """That of the mean of a series whose values are correlated, over `horizon` steps at least."""
    from scipy.fft import dct

    count = max(int(min(max(0.4 * len(values) ** (2 / 3), _FEWEST_COSINES), (len(values) - 1) / horizon)), 1)
    return Variance(float(np.mean(dct(values, norm="ortho")[1 : count + 1] ** 2)) / len(values), count)


class Ratio(NamedTuple):
    """A ratio of errors, with its 95% interval and the p-value that it is 1."""

    ratio: float
    low: float
    high: float
    p_value: float


def ratio_of(log_ratio: float, *variances: Variance) -> Ratio:
    """From the ratio's logarithm, and the variance that each independent source of chance gives that."""
    from scipy import stats

    if not (known := [each for each in variances if each.freedom > 0]):
        return Ratio(math.exp(log_ratio), np.nan, np.nan, np.nan)
    total = sum(each.value for each in known)
    freedom = total**2 / sum(each.value**2 / each.freedom for each in known) if total else 1  # Welch-Satterthwaite
    width = total**0.5 * stats.t.ppf(1 - ALPHA / 2, freedom)
    ratio, low, high = np.exp(log_ratio + np.array([0, -width, width])).tolist()
    return Ratio(ratio, low, high, _tested(log_ratio, Variance(total, freedom)).p_value)


def variance_over_draws(values: pd.Series) -> Variance:
    """That of the mean of independent values."""
    return Variance(values.var() / len(values), len(values) - 1)


def rmse_ratio(losses: pd.DataFrame, others: pd.DataFrame, horizon: int) -> Ratio:
    """One model's RMSE over another's, as the geometric mean over sites and seeds.

    Both hold squared errors, by origin and by (site, seed). The interval allows for the test period's luck, which
    sites share, and for the seeds'.
    """
    means, other_means = losses.mean(), others.mean()
    logs = np.log((means + _TINY) / (other_means + _TINY)) / 2
    influence = ((losses / (means + _TINY) - others / (other_means + _TINY)) / 2).mean(axis="columns").dropna()
    by_seed = variance_over_draws(logs.groupby(level=1).mean())
    return ratio_of(logs.mean(), variance_over_time(influence.to_numpy(), horizon), by_seed)


def holm(p_values: pd.Series) -> pd.Series:
    """P-values corrected for being tested together. NaNs stay, and do not count."""
    from statsmodels.stats.multitest import multipletests

    if not len(known := p_values.dropna()):
        return p_values
    return pd.Series(multipletests(known, method="holm")[1], known.index).reindex(p_values.index)


def statistically_best(losses: pd.DataFrame, horizon: int) -> list[object]:
    """The column of `losses` (origin, forecaster) with the least mean, and those not significantly worse."""
    best = losses.mean().idxmin()
    rivals = losses.drop(columns=best)
    p_values = {name: equal_losses((losses[best] - rivals[name]).to_numpy(), horizon).p_value for name in rivals}
    return [best, *(name for name, p in holm(pd.Series(p_values, dtype=float)).items() if not p < ALPHA)]


class Ranking(NamedTuple):
    ranks: pd.Series  # each forecaster's mean rank, best first
    friedman: float  # the p-value that all are alike
    nemenyi: pd.DataFrame  # p-values for each pair, corrected
    wilcoxon: pd.Series  # Holm-corrected p-values against the best


def ranking(errors: pd.DataFrame) -> Ranking:
    """Compare three or more forecasters over independent cases: `errors` is (case, forecaster)."""
    from scikit_posthocs import posthoc_nemenyi_friedman
    from scipy import stats

    ranks = errors.rank(axis="columns").mean().sort_values(kind="stable")
    relative = errors.div(errors.mean(axis="columns"), axis="index")  # so that busy sites do not outweigh quiet ones
    gaps = relative[ranks.index[1:]].sub(relative[ranks.index[0]], axis="index")
    wilcoxon = pd.Series({name: stats.wilcoxon(gap).pvalue if gap.any() else 1.0 for name, gap in gaps.items()})
    friedman = stats.friedmanchisquare(*errors.to_numpy().T).pvalue if gaps.any(axis=None) else 1.0
    return Ranking(ranks, float(friedman), posthoc_nemenyi_friedman(errors.reset_index(drop=True)), holm(wilcoxon))


def in_blocks(losses: pd.DataFrame, horizon: int) -> pd.DataFrame:
    """Mean losses (block, forecaster) in consecutive blocks of origins, long enough to be about independent."""
    count = min(_MOST_BLOCKS, len(losses) // (_BLOCK_HORIZONS * horizon))
    return losses.groupby(np.arange(len(losses)) * count // max(len(losses), 1)).mean()


def half_width(values: pd.DataFrame, level: float = 0.95, overlaps: Floats | None = None) -> pd.Series:
    """The half-width of Student's t interval for each column's mean; NaN for one row.

    Rows are independent, unless they are means over windows: then `overlaps` (row, row) has the shares in common.
    """
    from scipy import stats

    if overlaps is None:
        return values.sem() * stats.t.ppf((1 + level) / 2, np.maximum(values.count() - 1, 1))
    centred = overlaps - overlaps.mean(axis=0) - overlaps.mean(axis=1, keepdims=True) + overlaps.mean()
    spread = np.trace(centred)  # the expected sum of squares about the mean, in variances of one row
    variance = values.var() * (len(values) - 1) / spread * overlaps.mean()
    return variance**0.5 * stats.t.ppf((1 + level) / 2, spread**2 / (centred**2).sum())
