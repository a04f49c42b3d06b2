"""Modules that turn a window into a state: the shared network's encoders, and local networks other than the LSTM."""

import math
from collections.abc import Callable

import torch
from torch import Tensor, nn

from ..training.weights import full_precision


def patches(windows: Tensor, size: int) -> Tensor:
    """The windows cut into patches (batch, step, size). Zeros pad the oldest patch."""
    padding = -windows.shape[1] % size
    return (nn.functional.pad(windows, (padding, 0)) if padding else windows).unflatten(1, (-1, size))


class RecurrentEncoder(nn.Module):
    """torch's LSTM or GRU over patches. It returns the last hidden state."""

    def __init__(self, cell: type[nn.LSTM | nn.GRU], patch: int, units: int) -> None:
        super().__init__()
        self.rnn = cell(patch, units, batch_first=True)

    def forward(self, windows: Tensor) -> Tensor:
        with full_precision(windows):  # for bfloat16, cuDNN would take float16, and some processors would fail
            states = self.rnn(patches(windows, self.rnn.input_size))[0]
        return states[:, -1]


class ConvolutionalEncoder(nn.Module):
    """A TCN: residual causal convolutions over patches, whose dilations double until the last step sees them all."""

    def __init__(self, length: int, patch: int, units: int) -> None:
        super().__init__()
        self.embedding = nn.Linear(patch, units)
        depth = (math.ceil(length / patch) - 1).bit_length()
        self.convolutions = nn.ModuleList(nn.Conv1d(units, units, 2, dilation=2**layer) for layer in range(depth))

    def forward(self, windows: Tensor) -> Tensor:
        hidden = self.embedding(patches(windows, self.embedding.in_features)).mT
        for layer, convolution in enumerate(self.convolutions):
            hidden = hidden + convolution(nn.functional.pad(hidden, (2**layer, 0))).relu()
        return hidden[..., -1]


class TransformerEncoder(nn.Module):
    """One layer of self-attention over patches with learned positions. It returns the last patch's output."""

    def __init__(self, length: int, patch: int, units: int) -> None:
        super().__init__()
        self.embedding = nn.Linear(patch, units)
        self.positions = nn.Parameter(0.1 * torch.randn(math.ceil(length / patch), units))
        self.layer = nn.TransformerEncoderLayer(
            units, math.gcd(units, 2), 2 * units, dropout=0, batch_first=True, norm_first=True
        )

    def forward(self, windows: Tensor) -> Tensor:
        return self.layer(self.embedding(patches(windows, self.embedding.in_features)) + self.positions)[:, -1]


class NoEncoder(nn.Module):
    """The control: a state of zeros, so that nothing of the window reaches the network."""

    def __init__(self, units: int) -> None:
        super().__init__()
        self.units = units

    def forward(self, windows: Tensor) -> Tensor:
        return windows.new_zeros(len(windows), self.units)


# Each is made from the window's length, the samples in a patch, and the state's width.
ENCODERS: dict[str, Callable[[int, int, int], nn.Module]] = {
    "lstm": lambda _, patch, units: RecurrentEncoder(nn.LSTM, patch, units),
    "gru": lambda _, patch, units: RecurrentEncoder(nn.GRU, patch, units),
    "tcn": ConvolutionalEncoder,
    "transformer": TransformerEncoder,
    "linear": lambda length, _, units: nn.Linear(length, units),
    "none": lambda _, __, units: NoEncoder(units),
}


def with_readout(length: int, outputs: int, encoder: str, patch: int, units: int) -> nn.Module:
    return nn.Sequential(ENCODERS[encoder](length, patch, units), nn.Linear(units, outputs))
