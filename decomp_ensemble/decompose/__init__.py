"""Split signals into oscillating components: `parts = EEMD(n_imfs=5)(x)`.

Importing this loads numpy and numba only. Plots are in `decomp_ensemble.decompose.plot`, and the
scikit-learn transformer in `decomp_ensemble.decompose.sklearn`.
"""

from .analysis import (
    energy_share,
    hilbert_spectrum,
    instantaneous,
    mean_period,
    orthogonality,
    white_noise_test,
)
from .base import Decomposer
from .emd import EMD
from .ensemble import CEEMDAN, EEMD, ICEEMDAN
from .masked import MaskedEMD
from .rolling import Stream, rolling
from .vmd import VMD

__all__ = [
    "CEEMDAN",
    "EEMD",
    "EMD",
    "ICEEMDAN",
    "VMD",
    "Decomposer",
    "MaskedEMD",
    "Stream",
    "energy_share",
    "hilbert_spectrum",
    "instantaneous",
    "mean_period",
    "orthogonality",
    "rolling",
    "white_noise_test",
]
