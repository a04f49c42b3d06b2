"""Reading a learning curve: the training and held-out losses (epoch, 2), from the untrained network on."""

import numpy as np

from ..arrays import Floats


def kept_epoch(curve: Floats, least_gain: float) -> int:
    """The first with the least held-out loss, if that is below the untrained one by the share `least_gain`. Else 0."""
    losses = curve[:, 1]
    return int(np.nanargmin(losses)) if (losses < (1 - least_gain) * losses[0]).any() else 0
