"""The `pyemd` backend: EMD-signal's sifting in place of the compiled kernel."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .checks import Floats


def engine(spline: str, stop: str, count: int, max_sifts: int) -> Any:
    from PyEMD import EMD

    rule = {"default": {}, "fixed": {"FIXE": count}, "s_number": {"FIXE_H": count}}[stop]
    return EMD(spline_kind=spline, MAX_ITERATION=max_sifts + 1, **rule)


def add_imfs(signals: Floats, gains: Floats, noise: Floats, sums: Floats, emd: Any) -> NDArray[np.int64]:
    """The counterpart of `kernels.sift.add_imfs`."""
    found = np.zeros(len(signals), np.int64)
    for index, signal in enumerate(signals):
        changes = np.diff(signal)
        if np.count_nonzero(np.diff(np.sign(changes[changes != 0]))) < 3:
            continue
        for added in noise[index % len(noise)]:
            with np.errstate(divide="ignore", invalid="ignore"):  # its stop rule divides by the IMF
                emd.emd(signal + gains[index] * added, max_imf=sums.shape[1])
            sums[index, : len(emd.imfs)] += emd.imfs
            found[index] = max(found[index], len(emd.imfs))
    return found
