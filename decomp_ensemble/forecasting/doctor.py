"""Whether training works on each of this machine's devices: a few steps on simulated data, beside the CPU's."""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch

from ..data.simulate import simulate_corridor
from ..decompose import CEEMDAN, EEMD, EMD, ICEEMDAN
from ..members.dataset import Dataset
from ..members.decomposing import sifts_on
from ..members.sites import MODEL
from ..panel.building import make_panel
from ..settings.schema import Settings
from ..training.child import Failure
from ..training.devices import PRECISIONS, array_device, fault, gpu_counts
from ..training.graphs import GraphedStep
from ..training.recurrence import KERNEL_UNITS, kernel_for
from ..training.settings import Hardware
from ..validation import validated
from .fitting import assembled, fits_for
from .forecasts import Request, forecasts
from .model import FittedModel
from .stages import FitOptions

_COMMON = {"method": "single", "horizon": "15min", "correction.networks": 0}
_NETWORKS: dict[str, dict[str, Any]] = {
    "shared": {"training": "shared", "copies": 3, "lstm.epochs": 2, "shared.batches": 12},
    "apart": {"training": "apart", "copies": 3, "lstm.epochs": 2, "lstm.learning_rate": 0.005},
    "bases": {"learners": [], "correction.networks": 4, "correction.epochs": 2},  # with their corrections and bounds
}
_SIFTED = 120  # samples
_TOLERANCE = {"32-true": 0.02, "64-true": 0.02, "bf16-mixed": 0.1, "16-mixed": 0.1}


class Finding(NamedTuple):
    """The result of one short training on one device."""

    device: str
    precision: str
    training: str = ""
    loss: float | None = None  # held out, as a ratio to the CPU's at 32-true
    seconds: float | None = None
    problem: str = ""
    failed: bool = False  # a precision that a sound device lacks is no failure


def devices() -> dict[str, str]:
    """A description of each device, by its name."""
    counts, found = gpu_counts(), {"cpu": f"{torch.get_num_threads()} threads"}
    for device in (torch.device(kind, number) for kind, count in counts.items() for number in range(count)):
        if reason := fault(device, "32-true"):
            found[str(device)] = f"unusable: {reason}"
        elif device.type == "cuda":
            card = torch.cuda.get_device_properties(device)
            found[str(device)] = (
                f"{card.name}, {card.total_memory / 2**30:.0f} GB, capability {card.major}.{card.minor}"
            )
        else:
            found[str(device)] = "Apple GPU"
    return found


def fast_paths(device: torch.device) -> str:
    """Which ways of speeding stacks up have passed their checks on a GPU that has trained."""
    fused = [str(units) for units in KERNEL_UNITS if kernel_for(device, units, 1)]
    kernel = (
        f"the fused LSTM kernel works for {', '.join(fused)} units" if fused else "the fused LSTM kernel is not used"
    )
    return f"{kernel}; CUDA graphs {'work' if GraphedStep.trusted else 'are not used'}"


def sifting_findings(gpu: torch.device) -> Iterator[Finding]:
    """Whether each sifting method's components on a GPU are the CPU's."""
    for method in (EMD(5), EEMD(5, spline="cubic"), CEEMDAN(5), ICEEMDAN(5, fresh_noise=True)):
        finding = Finding(str(gpu), "64-true", method._method)
        if not method._method_on(gpu, _SIFTED):
            yield finding._replace(problem="its kernel cannot be built, so the CPU sifts")
        elif not sifts_on(gpu, method, _SIFTED):
            yield finding._replace(problem="its components differ from the CPU's", failed=True)
        else:
            yield finding


def findings() -> Iterator[Finding]:
    """Try each device and precision, the CPU first. Several GPUs are also tried together."""
    usable, references = [], dict[str, float]()
    for device in map(torch.device, devices()):
        for precision in PRECISIONS[device.type]:
            if reason := fault(device, precision):
                yield Finding(str(device), precision, problem=reason, failed=precision == "32-true")
                if precision == "32-true":
                    break
                continue
            numbers = 1 if device.type == "cpu" else (device.index,)
            hardware = Hardware._make((device.type, numbers, precision))
            yield from (_tried(str(device), hardware, training, references) for training in _NETWORKS)
            usable += [device.index] if (device.type, precision) == ("cuda", "32-true") else []
    for number in usable:
        yield from sifting_findings(torch.device("cuda", number))
    if len(usable) > 1:
        yield _tried(f"{len(usable)} GPUs", Hardware("cuda", tuple(usable)), "shared", references)


def _tried(name: str, hardware: Hardware, training: str, references: dict[str, float]) -> Finding:
    """Run one short training. The first loss of each kind of training becomes its reference."""
    finding = Finding(name, hardware.precision, training)
    settings = validated(Settings, _COMMON | _NETWORKS[training] | hardware._asdict())
    table = simulate_corridor(days=10).resample("5min").sum(min_count=5)
    began = time.perf_counter()
    try:
        loss = (_members if settings.learners else _bases)(Dataset(settings, table, [table.columns[0]]), table)
    except Exception as error:
        return finding._replace(problem=Failure.of(error).message.partition("\n")[0], failed=True)
    ratio = loss / references.setdefault(training, loss)
    agrees = abs(ratio - 1) <= _TOLERANCE[hardware.precision]
    problem = "" if agrees else "its loss differs from the CPU's"
    return finding._replace(loss=ratio, seconds=time.perf_counter() - began, problem=problem, failed=not agrees)


def _fitted(dataset: Dataset) -> FittedModel:
    settings = dataset.settings
    return assembled(settings, dataset, fits_for(settings).fit(dataset, FitOptions()))


def _members(dataset: Dataset, table: pd.DataFrame) -> float:
    """The members' last validation loss."""
    curves = _fitted(dataset).ensemble.members.summary(dataset.sites[0]).curves
    return float(np.mean([curve[-1, 1] for curve in curves.values()]))


def _bases(dataset: Dataset, table: pd.DataFrame) -> float:
    """The corrected base's squared error in a backtest."""
    model, settings = _fitted(dataset), dataset.settings
    origins, request = np.arange(table.index.get_loc(model.test_start), len(table)), Request(levels=(0.9,))
    arguments = model, table, make_panel(model.memory, table), origins, list(model.sites), request
    [(_, site_forecasts)] = forecasts(*arguments, array_device(settings.hardware))
    errors = site_forecasts.bounds[MODEL][0, :, 0] - arguments[2][dataset.sites[0]].outcomes(origins)
    return float(np.nanmean(errors**2))
