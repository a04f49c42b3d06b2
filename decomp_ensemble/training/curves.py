"""Reading a learning curve: the training and validation losses (epoch, 2), from the untrained network on."""

import numpy as np

from ..arrays import Floats


def best_epoch(curve: Floats, least_gain: float | None) -> int:
    """The first epoch with the least validation loss, if that beats the untrained one by the share `least_gain`, or 0.

    With None, the untrained network is the best only until there is another.
    """
    losses = np.nan_to_num(curve[:, 1], nan=np.inf)
    if least_gain is None:
        return 1 + int(losses[1:].argmin()) if len(losses) > 1 else 0
    return int(losses.argmin()) if (losses < (1 - least_gain) * losses[0]).any() else 0


def kept_epoch(curve: Floats, epochs: int) -> int:
    """The epoch whose weights the shared network ends with: its last, unless it stopped before `epochs`."""
    return epochs if len(curve) > epochs else best_epoch(curve, None)
