"""The neural networks. Each standardises its own inputs, and answers in the data's units."""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import torch
from torch import Tensor, nn

from ..arrays import Floats
from ..errors import InputError
from .devices import full_precision
from .settings import Lstm, Mlp

PATCHES = 12  # what patch="auto" cuts a window into


class Standardised(nn.Module):
    """Wraps layers that work on values of about unit size."""

    centre: Tensor
    spread: Tensor
    offset: Tensor
    gain: Tensor

    def __init__(self, layers: nn.Module, columns: int = 1) -> None:
        super().__init__()
        self.layers = layers
        self.register_buffer("centre", torch.zeros(columns))
        self.register_buffer("spread", torch.ones(columns))
        self.register_buffer("offset", torch.zeros(1))
        self.register_buffer("gain", torch.ones(1))

    def adapt(self, inputs: Floats, offset: float, gain: float) -> None:
        axis = None if len(self.centre) == 1 else 0
        spread = torch.as_tensor(inputs.std(axis=axis))
        self.centre[:] = torch.as_tensor(inputs.mean(axis=axis))
        self.spread[:] = torch.where(spread > 1e-6 * self.centre.abs(), spread, self.centre.abs() + 1)
        self.offset[:], self.gain[:] = offset, gain

    def forward(self, inputs: Tensor) -> Tensor:
        return self.offset + self.gain * self.layers((inputs - self.centre) / self.spread).to(inputs.dtype)


class Sequenced(nn.Module):
    """An LSTM over patches of the window. It returns its whole sequence, flattened."""

    def __init__(self, length: int, patch: int, units: int) -> None:
        super().__init__()
        self.patch, self.padding = patch, -length % patch
        self.steps = (length + self.padding) // patch
        self.lstm = nn.LSTM(patch, units, batch_first=True)

    def forward(self, windows: Tensor) -> Tensor:
        patches = nn.functional.pad(windows, (self.padding, 0)).unflatten(1, (-1, self.patch))
        with full_precision(patches):  # for bfloat16, cuDNN would take float16, and some processors would fail
            return self.lstm(patches)[0].flatten(1)


class SideBySide(nn.Module):
    """Networks of one hidden layer, as one wide layer: inputs (origin, feature) -> answers (origin, network).

    `seen` (network, feature) says which inputs each is given.
    """

    seen: Tensor

    def __init__(self, seen: Any, units: int) -> None:
        super().__init__()
        self.register_buffer("seen", torch.as_tensor(seen.T, dtype=torch.float32).repeat_interleave(units, dim=1))
        self.hidden = nn.Parameter(torch.randn(self.seen.shape) / self.seen.sum(dim=0).sqrt())
        self.bias = nn.Parameter(torch.randn(len(seen) * units) / 2)
        self.output = nn.Parameter(torch.zeros(len(seen), units))

    def forward(self, inputs: Tensor) -> Tensor:
        hidden = torch.addmm(self.bias, inputs, self.hidden * self.seen).relu()
        return (hidden.unflatten(1, self.output.shape) * self.output).sum(dim=2)

    def arrays(self) -> list[Floats]:
        """The hidden weights, their bias and the output weights of one network that gives the mean of the answers."""
        parts = self.hidden * self.seen, self.bias, self.output.flatten() / len(self.output)
        return [part.detach().cpu().double().numpy() for part in parts]


def lstm_network(length: int, horizon: int, settings: Lstm) -> Standardised:
    """The stack of Zhu et al., Table 1: windows (origin, length) -> forecasts (origin, horizon)."""
    patch = -(-length // PATCHES) if settings.patch == "auto" else min(int(settings.patch or 1), length)
    lstm = Sequenced(length, patch, settings.units)
    dense = _dense(lstm.steps * settings.units, settings)
    return Standardised(nn.Sequential(lstm, *dense, nn.Linear(settings.dense[1], 10), _output(10, horizon)))


def users_network(length: int, horizon: int, name: str, code: Any, options: Mapping[str, Any]) -> Standardised:
    """A copy of the user's module, or what their class makes of the two sizes, with our output layer after it."""
    try:
        module = copy.deepcopy(code) if isinstance(code, nn.Module) else code(length, horizon, **options)
        module = module.to("cpu", torch.float32)
        with torch.no_grad():
            shape = tuple(module.eval()(torch.zeros(2, length)).shape)
    except (TypeError, AttributeError, RuntimeError, IndexError, ValueError) as error:
        raise InputError(
            f"network {name} must be a torch module, or make one from (length, horizon), that takes windows "
            f"(batch, length={length}). It failed with: {error}"
        ) from None
    if shape != (2, horizon):
        raise InputError(f"network {name} gave the shape {shape} for 2 windows, and must give {(2, horizon)}.")
    return Standardised(nn.Sequential(module.train(), _output(horizon, horizon)))


def mlp_network(members: int, settings: Mlp) -> Standardised:
    """Three dense layers: members' forecasts (origin, member) -> (origin, 1)."""
    return Standardised(nn.Sequential(*_dense(members, settings), _output(settings.dense[1], 1)), members)


def _dense(inputs: int, settings: Lstm | Mlp) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for width, dropout in zip(settings.dense, settings.dropout, strict=True):
        layers += [nn.Linear(inputs, width), nn.ReLU(), nn.Dropout(dropout)]
        inputs = width
    return layers


def _output(inputs: int, outputs: int) -> nn.Linear:
    """Starts at zero, so that an untrained network leaves the forecast that it corrects as it was."""
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


@contextmanager
def seeded(seed: int) -> Iterator[None]:
    """Fix the initial weights drawn inside, and leave the caller's random state as it was."""
    with torch.random.fork_rng(devices=[]):
        torch.default_generator.manual_seed(seed)
        yield


def weights_of(network: nn.Module) -> dict[str, Floats]:
    return {name: tensor.cpu().numpy().copy() for name, tensor in network.state_dict().items()}


def load_weights(network: nn.Module, weights: Mapping[str, Any], assign: bool = False) -> None:
    """With `assign`, the network takes on their precision too."""
    network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()}, assign=assign)


def run(network: nn.Module, weights: Mapping[str, Any], inputs: Floats) -> Floats:
    """Forecast on the CPU in double precision, so that neither the machine nor the batch shows in it."""
    load_weights(network, weights, assign=True)
    network.double()
    with torch.inference_mode():
        batches = torch.tensor(inputs, dtype=torch.float64).split(512)
        return torch.cat([network.eval()(batch) for batch in batches]).numpy()
