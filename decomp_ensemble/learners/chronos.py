"""A pretrained forecaster of the Chronos family as a learner. It needs the extra `pretrained`."""

import hashlib
import logging
import time
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ..arrays import Floats, check_count
from ..errors import InputError, first_line, require
from .learner import Learner

log = logging.getLogger(__name__)

CHRONOS, CHRONOS_2 = "chronos", "amazon/chronos-2"

_CONFIG, _WEIGHTS = "config.json", "model.safetensors"
_DECILES = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9]
_CPU_SAMPLES, _GPU_SAMPLES, _MOST_WINDOWS = 2**14, 2**19, 256  # in a batch
_WORTH_SAYING = 20  # seconds


@dataclass
class Chronos(Learner, stored_as="Chronos"):
    """Chronos-2 or Chronos-Bolt (Ansari et al., 2024 and 2025), zero-shot: it continues each window as it is.

    The forecast is the mean of its deciles. `fit` learns nothing, but fixes the revision. It works in single precision,
    so a forecast's last digits depend on its batch. It may have seen any public series in its training.

    Args:
        model: A name on the Hugging Face hub, or a folder with the files `config.json` and `model.safetensors`.
        revision: The hub's branch, tag or commit. For a folder, the SHA-256 that its weights must have.
        spacing: How many of the targets' steps each sample of a window averages.
        device: Where it runs, such as "cuda". It is not stored.

    Attributes:
        revision_: The commit, or the SHA-256, that `fit` found.

    Example:
        >>> from decomp_ensemble.learners import Chronos
        >>> learner = Chronos("amazon/chronos-bolt-tiny").fit([[1, 2, 3, 4]], [[5, 6]])  # doctest: +SKIP
        >>> learner.predict([[2, 4, 6, 8]]).shape  # doctest: +SKIP
        (1, 2)
    """

    _keys: ClassVar = {"revision": "revision_"}

    model: str = CHRONOS_2
    revision: str | None = None
    spacing: int = field(default=1, kw_only=True)
    device: Any = field(default="cpu", kw_only=True)

    def __post_init__(self) -> None:
        self.model = str(self.model)
        check_count("spacing", self.spacing)

    def _options(self) -> dict[str, Any]:
        return {"model": self.model, "revision": self.revision, "spacing": self.spacing}

    def _fit(self, windows: Floats, targets: Floats) -> None:
        self.revision_ = revision_of(self.model, self.revision)

    def _predict(self, windows: Floats, steps: int) -> Floats:
        pipeline, samples = Pipeline.of(self.model, self.revision_, str(self.device)), -(-steps // self.spacing)
        pipeline.announce(len(windows), windows.shape[1], samples)
        return pipeline(windows, samples).repeat(self.spacing, axis=1)[:, :steps]


class Pipeline:
    """A loaded model, on one device."""

    def __init__(self, model: str, revision: str, device: str) -> None:
        folder = _located(model, revision)[0]
        from chronos import BaseChronosPipeline, ForecastType
        from transformers.utils import logging as chatter

        chatter.disable_progress_bar()
        try:
            self._loaded = BaseChronosPipeline.from_pretrained(folder, device_map=device, use_safetensors=True)
        except (OSError, ValueError) as error:
            raise InputError(f"{model} is no Chronos model: {first_line(error)}") from None
        if self._loaded.forecast_type != ForecastType.QUANTILES:
            raise InputError(
                f"{model} draws its forecasts at random. Take Chronos-2 or Chronos-Bolt, such as {CHRONOS_2}."
            )
        self.model, self.device, self._paces = model, device, dict[tuple[int, int], float]()

    @classmethod
    @lru_cache(maxsize=2)
    def of(cls, model: str, revision: str, device: str) -> "Pipeline":
        return cls(model, revision, device)

    def __call__(self, windows: Floats, steps: int) -> Floats:
        """The steps (row, step) after each window (row, sample), which may have gaps but must have a value."""
        size = self.batch_size(windows.shape[1])
        batches = [self._continued(windows[start : start + size], steps) for start in range(0, len(windows), size)]
        return np.vstack([np.empty((0, steps)), *batches])

    def batch_size(self, length: int) -> int:
        return min(max((_CPU_SAMPLES if self.device == "cpu" else _GPU_SAMPLES) // length, 1), _MOST_WINDOWS)

    def announce(self, count: int, length: int, steps: int) -> None:
        """Say how long so many forecasts will take, if that is long. One batch is timed, once."""
        if count <= 4 * (size := self.batch_size(length)):
            return
        if (length, steps) not in self._paces:
            windows = np.random.default_rng(0).normal(size=(size, length))
            self(windows[:1], steps)  # the first call sets the device up
            began = time.perf_counter()
            self(windows, steps)
            self._paces[length, steps] = (time.perf_counter() - began) / size
        if (seconds := count * self._paces[length, steps]) >= _WORTH_SAYING:
            span = f"{seconds / 3600:.1f} hours" if seconds > 5400 else f"{seconds / 60:.0f} minutes"
            quicker = " A GPU is far quicker, and so is amazon/chronos-bolt-tiny." * (
                self.device == "cpu" and seconds > 600
            )
            message = f"{self.model} will take about {span if seconds > 90 else f'{seconds:.0f} seconds'}"
            log.warning(
                "%s on the %s, for %s forecasts.%s",
                message,
                "CPU" if self.device == "cpu" else "GPU",
                f"{count:,}",
                quicker,
            )

    def _continued(self, windows: Floats, steps: int) -> Floats:
        """Windows are scaled here, since single precision would lose the changes of a series that is far from zero."""
        import torch

        windows = windows[:, np.isnan(windows).all(axis=0).argmin() :]
        mean, std = np.nanmean(windows, axis=1, keepdims=True), np.nanstd(windows, axis=1, keepdims=True)
        scaled = torch.from_numpy((windows - mean) / np.where(std > 0, std, 1)).float()
        deciles, _ = self._loaded.predict_quantiles(list(scaled), prediction_length=steps, quantile_levels=_DECILES)
        return mean + std * torch.stack(list(deciles)).double().mean(dim=-1).view(len(windows), steps).cpu().numpy()


def revision_of(model: str, wanted: str | None) -> str:
    """The commit on the hub, or the SHA-256 of a folder's weights. It fetches the model if need be."""
    return _located(model, wanted)[1]


def _located(model: str, revision: str | None) -> tuple[Path, str]:
    require("chronos", f"The pretrained model {model}", "pretrained")
    from huggingface_hub import hf_hub_download

    if (folder := Path(model).expanduser()).is_dir():
        if lacking := [name for name in (_CONFIG, _WEIGHTS) if not (folder / name).is_file()]:
            raise InputError(f"The folder {model} has no {' and no '.join(lacking)}, so it holds no pretrained model.")
        with (folder / _WEIGHTS).open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        if revision not in (None, digest):
            raise InputError(
                f"The weights in {model} have the SHA-256 {digest}, not {revision}, so the forecasts would be another "
                "model's. Put those weights back, or train again."
            )
        return folder, digest
    try:
        folder = Path(hf_hub_download(model, _CONFIG, revision=revision)).parent  # which is named for the commit
        hf_hub_download(model, _WEIGHTS, revision=folder.name)
    except Exception as error:  # the hub's errors have no common base
        at = f" at the revision {revision}" if revision else ""
        raise InputError(
            f"The pretrained model {model!r} is no folder here, and the Hugging Face hub did not give it{at}: "
            f"{first_line(error)}"
        ) from None
    return folder, folder.name
