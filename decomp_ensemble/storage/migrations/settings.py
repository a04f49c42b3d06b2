"""Settings as earlier formats stored them, in models and in study folders."""

from collections.abc import Mapping
from typing import Any

from ...decompose.wavelet import filter_delay
from ...validation import merged

# Every setting of format 3, in its order, at the default that it had without shared training.
FORMAT_3: dict[str, Any] = {
    "method": "eemd", "combiner": "linear", "training": "joint", "protocol": "causal", "lookback": "120min",
    "horizon": "10min", "quantity": "count", "coverage": 0.9, "seed": 0, "resolutions": None, "copies": 1,
    "holidays": None, "covariates": {"ahead": [], "past": []}, "split": {"validation": 0.1, "test": 0.2},
    "decomposition": {
        "n_imfs": 5, "residue": True, "without": [], "spline": "akima", "ends": "mirror", "stop": "default",
        "sifts": None, "max_sifts": 100, "backend": "numba", "trials": 25, "noise": 0.2, "noise_scale": "std",
        "paired": False, "seed": 0, "frequencies": None, "amplitude": 1.0, "phases": 4, "modes": None, "alpha": 2000.0,
        "fresh_noise": False, "embedding": None, "tolerance": 1e-07, "max_iterations": 500, "wavelet": "db4",
        "one_sided": False, "variant": "original", "groups": None, "group_by": "sample_entropy", "again": None,
        "again_imfs": 3,
    },
    "bagging": {"members": 25, "share": 0.9}, "base": {"profiles": True, "profile_after": True, "neighbours": 4},
    "lstm": {
        "epochs": 30, "patience": 3, "batch_size": 256, "learning_rate": 0.001, "units": 32, "dense": [32, 16],
        "dropout": [0.1, 0.1], "patch": "auto", "max_origins": 50000, "loss": "both",
    },
    "mlp": {
        "epochs": 100, "patience": 10, "batch_size": 256, "learning_rate": 0.001, "dense": [32, 16],
        "dropout": [0.1, 0.1], "corrects": True,
    },
    "tuning": {"lstm": 0, "mlp": 0}, "accelerator": "auto", "devices": 1, "precision": "32-true", "workers": -1,
    "learners": ["lstm"], "network": None, "regressors": {"max_origins": 20000},
    "combining": {
        "neighbours": 5, "window": None, "units": 7, "population": 800, "weighting": "mean", "diversity": None,
        "batch": 1, "tolerance": None, "fitted_on": "validation",
    },
    "reconcile": {"sites": "mint", "time": None}, "correction": {"networks": 8, "units": 32, "epochs": 20},
    "least_gain": 0.01, "shared": {"loss": "huber", "links": 16, "batches": 100, "corrected_sites": 16}, "measures": [],
}  # fmt: skip

# Settings that came after format 1, with the values under which its models and runs were made.
AS_IN_FORMAT_1: dict[str, Any] = {
    "learners": ["lstm"],
    "network": None,
    "base.profile_after": False,
    "correction.networks": 0,
    "least_gain": 0,
}

# Settings that came after format 3, with the values of its shared network, whose trunk read the window itself.
SHARED_IN_FORMAT_3: dict[str, Any] = {
    "encoder": "lstm",
    "lstm.weight_decay": 0.3,
    "shared.base": True,
    "shared.networks": 1,
    "shared.inputs": [
        "window_scaled", "window_residuals", "window_values", "missing", "profile_ahead", "profile_change",
        "other_profiles", "clock", "residual_std", "covariates", "measures",
    ],
    "shared.decomposes": "window",
    "shared.embedding": 16,
    "shared.attention_heads": 4,
    "shared.blocks": 2,
    "shared.huber_delta": 0.5,
    "shared.total_weight": 0.5,
    "shared.component_weight": 0.1,
    "shared.swapped_days": 0,
    "shared.shifted_levels": 0,
}  # fmt: skip

_NEW_IN_FORMAT_5: dict[str, Any] = {
    "bounds": None,
    "pretrained": {"model": None, "revision": None, "context": 2048, "origins": 200},
}
_LONGEST_DELAY = 1.01
_UNADAPTED: dict[str, Any] = {"adapt": False}  # for whatever was stored without that setting


def upgraded_settings(stored: Mapping[str, Any], version: int) -> dict[str, Any]:
    if version < 4:
        later = SHARED_IN_FORMAT_3 if stored["training"] == "shared" else {"lstm.weight_decay": 0}
        stored = merged(FORMAT_3, AS_IN_FORMAT_1, later, stored)
    return _to_format_5(_UNADAPTED | dict(stored))


def upgraded_identity(identity: Mapping[str, Any]) -> dict[str, Any]:
    """What tells a stored search from others. Trials that were stored without that are not found again."""
    return {**identity, "settings": _to_format_5(identity["settings"])}


def _to_format_5(settings: Mapping[str, Any]) -> dict[str, Any]:
    """CEEMDAN's improved variant is the method `iceemdan`, and a one-sided wavelet may stay as late as it was."""
    settings, parts = _NEW_IN_FORMAT_5 | dict(settings), dict(settings["decomposition"])
    if parts.pop("variant", None) == "improved":
        for group, key in ((settings, "method"), (parts, "again")):
            group[key] = "iceemdan" if group[key] == "ceemdan" else group[key]
    delay = filter_delay(parts["wavelet"]) if parts["one_sided"] else 0
    return settings | {
        "decomposition": {"longest_delay": _LONGEST_DELAY if delay <= _LONGEST_DELAY else delay + 1} | parts
    }
