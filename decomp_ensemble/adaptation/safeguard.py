"""A forecast that rests on nothing learnt, for a site at which the ensemble keeps doing far worse than that.

A trend may have ended, or the series may have gone where training never did.
"""

import numpy as np
from torch import Tensor

from ..arrays import Floats
from ..features.profiles.daily import BY_DAY_TYPE
from ..features.windows import Windows
from .spec import AdaptationSpec


def anchored_profile(windows: Windows) -> Tensor:
    """(site, step, origin): the plain profile ahead, moved to meet the last samples."""
    last = slice(-max(windows.horizon // 4, 1), None)
    residuals = windows.past[: windows.sites, last] - windows.profiles_before[: windows.sites, BY_DAY_TYPE, last]
    return windows.profiles_ahead[:, BY_DAY_TYPE] + residuals.mean(dim=1, keepdim=True)


def lagging(spec: AdaptationSpec, before: Floats, errors: Floats, plain_errors: Floats) -> Floats:
    """How far the ensemble lags the safeguard after one more sample: a running mean of scores from -1 to 1.

    The errors are in standard deviations of the ensemble's, so ordinary ones count for little.
    """
    score = (errors**2 - plain_errors**2) / (errors**2 + plain_errors**2 + spec.safeguard_noise)
    return before + (score - before) / spec.safeguard_samples


def safeguard_weight(spec: AdaptationSpec, lag: Floats) -> Floats:
    return np.asarray(np.interp(lag, spec.safeguard_lags, (0, 1)))
