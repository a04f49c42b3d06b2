"""Independent networks as one module, each of whose tensors has the member as its first axis.

A member that is smaller than its stack is padded with zeros. No gradient reaches those, so it learns as it would alone.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ..arrays import Floats
from ..errors import InputError
from .recurrence import KERNEL_UNITS, recur
from .shapes import LSTM, Shape, covering
from .weights import load_weights, seeded, weights_of

Weights = Mapping[str, Floats]  # one member's, by their stored names
UsersModule = Callable[[int, int], nn.Module]  # from the length of its input and its outputs

DROPOUT_MASKS = 8192

_NETWORK, _MODULE = "network.", "network.module."
_CELLS = {"cpu": 2**17, "cuda": 2**23}  # in a layer's outputs, when forecasting


class Dropout(NamedTuple):
    """One member's rate after each dense layer, and the seed of its masks."""

    rates: Sequence[float]
    seed: Sequence[int]


def untrained(shapes: Sequence[Shape], seed: int, module: UsersModule | None = None) -> list[dict[str, Floats]]:
    """These networks' first weights, drawn as torch's own layers draw theirs.

    The output layer starts at zero, so that an untrained network leaves the forecast that it corrects alone.
    """
    members = []
    with seeded(seed):
        for shape in shapes:
            axes, own = shape.axes(), weights_of(module(shape.length, shape.outputs)) if module else {}
            weights = {_MODULE + name: array for name, array in own.items()}
            for name, sizes in axes.items():
                inputs = shape.units if LSTM in name else math.prod(axes[name.replace("bias", "weight")][1:])
                drawn = torch.empty(sizes, dtype=torch.float32).uniform_(-(inputs**-0.5), inputs**-0.5).numpy()
                weights[_NETWORK + name] = _as_stored(name, 0 * abs(drawn) if name.startswith("output") else drawn)
            members.append(weights)
    return members


def padded(shape: Shape, device: torch.device) -> Shape:
    """The shape in which a member runs on this device. A GPU's kernels take few widths, and like them aligned."""
    if device.type != "cuda" or not shape.dense:
        return shape
    units = shape.units and next((units for units in KERNEL_UNITS if units >= shape.units), shape.units)
    return shape._replace(units=units, dense=tuple(-(-width // 32) * 32 for width in shape.dense))


def arranged(inputs: Tensor, shape: Shape, within: Shape) -> Tensor:
    """A member's inputs (row, sample) as a stack of the shape `within` takes them. Zeros pad the oldest patch."""
    if (shape.length, shape.patch) == (within.length, within.patch):
        return inputs
    patches = nn.functional.pad(inputs, (-shape.length % shape.patch, 0)).unflatten(1, (-1, shape.patch))
    return nn.functional.pad(patches, (0, within.patch - shape.patch, 0, within.steps - shape.steps)).flatten(1)


class Stack(nn.Module):
    """Members of one kind, which standardise their inputs and forecast in the data's units.

    `shape` covers the members' `shapes`. With the user's `module`, each member has one of those before its output.
    """

    input_mean: Tensor  # (member, sample, 1)
    input_std: Tensor  # infinite at padding
    output_mean: Tensor  # (member, 1, 1)
    output_std: Tensor
    own_steps: Tensor | None  # (member, 1, step, 1), if the members differ in them
    masks: Tensor | None  # (member, layer, place): each row's dropout mask is a slice of this

    def __init__(
        self,
        shapes: Sequence[Shape],
        weights: Sequence[Weights],
        shape: Shape,
        module: UsersModule | None = None,
        dropout: Sequence[Dropout] = (),
    ) -> None:
        super().__init__()
        self.shapes, self.shape, members = list(shapes), shape, list(zip(shapes, weights, strict=True))
        self.layers = nn.ParameterDict({_key(name): _stacked(name, members, shape) for name in shape.axes()})
        self.users = nn.ModuleList(_users_module(module, *member) for member in members) if module else None
        for name, padding in (("input_mean", 0), ("input_std", math.inf)):
            rows = [_by_sample(stored[name], own, shape, padding) for own, stored in members]
            self.register_buffer(name, torch.cat(rows)[..., None])
        for name in ("output_mean", "output_std"):
            self.register_buffer(name, torch.tensor(np.array([stored[name] for stored in weights]))[..., None])
        steps = torch.arange(shape.steps)[:, None] < torch.tensor([own.steps for own in shapes])[:, None, None, None]
        self.register_buffer("own_steps", steps if shape.units and not steps.all() else None, persistent=False)
        masks = [_masks(member, max(shape.dense)) for member in dropout if any(any(each.rates) for each in dropout)]
        self.register_buffer("masks", torch.stack(masks) if masks else None, persistent=False)

    def forward(self, inputs: Tensor, draws: Tensor | None = None) -> Tensor:
        """Forecasts (member, output, row), from inputs (member, row, sample) that have been `arranged`.

        `draws` (row,) are below `DROPOUT_MASKS`, and pick each row's dropout masks. None is no dropout.
        """
        values = (inputs.mT - self.input_mean) / self.input_std
        if self.users is not None:
            members = zip(self.users, values, self.shapes, strict=True)
            values = torch.stack([user(rows[: shape.length].T.contiguous()).T for user, rows, shape in members])
        for number in range(len(self.shape.dense)):
            first = self.shape.units and not number
            values = (self._lstm(values) if first else self._linear(f"dense_{number + 1}", values)).relu()
            if draws is not None and self.masks is not None:
                places = draws + torch.arange(values.shape[1], device=draws.device)[:, None]
                values = values * self.masks[:, number].index_select(1, places.flatten()).view(values.shape)
        values = self._linear("bottleneck", values) if self.shape.bottleneck else values
        return torch.addcmul(self.output_mean, self.output_std, self._linear("output", values).to(inputs.dtype))

    def _linear(self, layer: str, values: Tensor) -> Tensor:
        return torch.baddbmm(self.layers[f"{layer}_bias"][..., None], self.layers[f"{layer}_weight"], values)

    def _lstm(self, values: Tensor) -> Tensor:
        """The LSTM and the first dense layer."""
        layers, dense = self.layers, self.layers["dense_1_weight"]
        bias = layers["bias_ih_l0"] + layers["bias_hh_l0"]
        incoming = torch.cat([layers["weight_ih_l0"], bias[..., None]], dim=3).flatten(1, 2)
        dense = dense if self.own_steps is None else dense * self.own_steps
        inputs = values.unflatten(1, (-1, self.shape.patch))
        return recur(inputs, incoming, layers["weight_hh_l0"].flatten(1, 2), dense) + layers["dense_1_bias"][..., None]

    def keep(self, members: Tensor) -> None:
        """Drop all but these members. The parameters stay the same objects, so an optimiser still knows them."""
        self.shapes = [self.shapes[member] for member in members.tolist()]
        members = members.to(self.input_mean.device)
        for tensor in (*self.parameters(), *self.buffers()):
            tensor.data = tensor.data[members]

    def unstacked(self, state: Mapping[str, Tensor], members: Sequence[int]) -> list[dict[str, Floats]]:
        """These members' network weights as they are stored, from a `state_dict` of this stack."""
        found = [dict[str, Floats]() for _ in members]
        for member, weights in zip(members, found, strict=True):
            own = {
                name.removeprefix(prefix): item
                for name, item in state.items()
                if name.startswith(prefix := f"users.{member}.")
            }
            weights |= {_MODULE + name: item.cpu().numpy().copy() for name, item in own.items()}
        for name in self.shape.axes():
            arrays = state[f"layers.{_key(name)}"][list(members)].cpu().numpy()
            for member, array, weights in zip(members, arrays, found, strict=True):
                weights[_NETWORK + name] = _as_stored(name, array[_corner(self.shapes[member].axes()[name])].copy())
        return found


def for_forecasts(
    shapes: Sequence[Shape],
    weights: Sequence[Weights],
    device: torch.device,
    exact: bool,
    module: UsersModule | None = None,
) -> Stack:
    """A stack of trained members. If `exact`, it is in double precision, so that no machine or batch shows."""
    shape = covering(shapes) if exact else padded(covering(shapes), device)
    return Stack(shapes, weights, shape, module).to(device, torch.float64 if exact else torch.float32).eval()


@torch.no_grad()
def forecasts(stack: Stack, inputs: Sequence[Floats]) -> Floats:
    """A stack's forecasts (row, member, output), from each member's inputs (row, sample)."""
    like, shape, chunks = stack.input_mean, stack.shape, []
    # The fused kernel holds every step's states.
    width = max(shape.units, *shape.dense, 16) * (
        max(shape.steps // 32, 1) if like.is_cuda and like.itemsize == 4 else 1
    )
    size = max(_CELLS.get(like.device.type, _CELLS["cpu"]) * (32 // like.itemsize) // (4 * len(inputs) * width), 32)
    distinct = {id(rows): rows for rows in inputs}  # bags share theirs
    for start in range(0, len(inputs[0]), size):
        moved = {key: torch.tensor(rows[start : start + size]).to(like) for key, rows in distinct.items()}
        batch = [arranged(moved[id(rows)], own, shape) for rows, own in zip(inputs, stack.shapes, strict=True)]
        chunks.append(stack(torch.stack(batch)).permute(2, 0, 1))
    return torch.cat(chunks).cpu().double().numpy()


def _key(name: str) -> str:
    return name.removeprefix(f"{LSTM}.").replace(".", "_")


def _corner(sizes: Sequence[int]) -> tuple[slice, ...]:
    return tuple(map(slice, sizes))


def _as_stored(name: str, weight: Floats) -> Floats:
    """A weight with the axes that torch's own layer has."""
    if LSTM in name:
        return weight.reshape(-1, *weight.shape[2:])
    return weight.reshape(len(weight), -1) if weight.ndim > 1 else weight


def _stacked(name: str, members: Sequence[tuple[Shape, Weights]], shape: Shape) -> nn.Parameter:
    stacked = torch.zeros(len(members), *shape.axes()[name], dtype=_dtype(members[0][1][_NETWORK + name]))
    for row, (own, weights) in zip(stacked.numpy(), members, strict=True):
        if (weight := weights[_NETWORK + name]).size != math.prod(sizes := own.axes()[name]):
            raise InputError(f"The stored weights do not fit the network: {name} has the shape {weight.shape}.")
        row[_corner(sizes)] = weight.reshape(sizes)
    return nn.Parameter(stacked)


def _dtype(array: Floats) -> torch.dtype:
    return torch.float64 if array.dtype == np.float64 else torch.float32


def _by_sample(values: Floats, shape: Shape, within: Shape, padding: float) -> Tensor:
    """(1, sample): a statistic of a member's inputs, which has one value or one for each."""
    present = arranged(torch.ones(1, shape.length), shape, within) > 0
    return arranged(torch.tensor(values).expand(1, shape.length), shape, within).where(present, padding)


def _users_module(module: UsersModule, shape: Shape, weights: Weights) -> nn.Module:
    with seeded(0):
        built = module(shape.length, shape.outputs).to(_dtype(weights[f"{_NETWORK}output.bias"]))
    load_weights(
        built, {name.removeprefix(_MODULE): item for name, item in weights.items() if name.startswith(_MODULE)}
    )
    return built


def _masks(dropout: Dropout, width: int) -> Tensor:
    """Masks are overlapping slices of one random sequence, since drawing them anew costs as much as a layer."""
    draws = np.random.default_rng(dropout.seed).random((DROPOUT_MASKS + width, len(dropout.rates))).T
    rates = np.array(dropout.rates)[:, None]
    return torch.tensor((draws >= rates) / (1 - rates), dtype=torch.float32)
