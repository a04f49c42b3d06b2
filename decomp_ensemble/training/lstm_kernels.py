"""The stacked LSTM as Triton kernels. A program takes one member and a tile of rows through all steps.

The member's weights stay in shared memory meanwhile. Products take float16 operands, which have TF32's digits, and sum
in float32. No kernel uses atomics, so results repeat. Series are (member, step, feature, row), gates are in torch's
order, and the last input of each step is 1, for the bias.
"""

import os
from typing import Any, NamedTuple

import torch
import triton
import triton.language as tl
from torch import Tensor, nn

_INTERPRETED = tl.constexpr(os.environ.get("TRITON_INTERPRET") == "1")
_LARGEST_GRADIENT = 64.0  # each member's is scaled to this, well within float16's range
_LARGEST_INPUT = 6e4
_MOST_UNITS_IN_REGISTERS = 32  # up to here, the backward kernel has room to sum the weights' gradients itself


class Launch(NamedTuple):
    rows: int  # of a tile
    warps: int
    stages: int  # how many steps' loads are in flight


# By units: the forward kernel's, and the backward one's. `scripts/benchmark.py stacks` times them.
LAUNCHES = {
    16: (Launch(32, 1, 3), Launch(32, 1, 3)),
    32: (Launch(32, 2, 3), Launch(32, 2, 3)),
    64: (Launch(32, 4, 3), Launch(32, 4, 3)),
    128: (Launch(32, 8, 3), Launch(32, 8, 2)),
}


@triton.jit
def _tanh(values: tl.tensor) -> tl.tensor:
    if _INTERPRETED:
        result = 2 * tl.sigmoid(2 * values) - 1
    else:
        result = tl.inline_asm_elementwise("tanh.approx.f32 $0, $1;", "=f,f", [values], tl.float32, True, 1)
    return result


@triton.jit
def _sigmoid(values: tl.tensor) -> tl.tensor:
    return 0.5 * _tanh(0.5 * values) + 0.5


@triton.jit
def _block(matrices: tl.tensor, number: tl.tensor, HEIGHT: tl.constexpr, WIDTH: tl.constexpr) -> tl.tensor:
    """Pointers to one of several matrices that lie end to end."""
    return matrices + (number * HEIGHT + tl.arange(0, HEIGHT)[:, None]) * WIDTH + tl.arange(0, WIDTH)[None, :]


@triton.jit
def _gate(
    recurrent: tl.tensor, incoming: tl.tensor, number: tl.tensor, UNITS: tl.constexpr, INPUTS: tl.constexpr
) -> tl.tensor:
    return tl.load(_block(recurrent, number, UNITS, UNITS)), tl.load(_block(incoming, number, UNITS, INPUTS))


@triton.jit
def _affine(recurrent: tl.tensor, incoming: tl.tensor, state: tl.tensor, sample: tl.tensor) -> tl.tensor:
    return tl.dot(recurrent, state, tl.dot(incoming, sample))


@triton.jit(do_not_specialize=["steps", "inputs"])
def forward_kernel(
    samples: tl.tensor, recurrent: tl.tensor, incoming: tl.tensor, states: tl.tensor, cells: tl.tensor,
    steps: tl.int32, inputs: tl.int32, rows: tl.int32,
    UNITS: tl.constexpr, INPUTS: tl.constexpr, ROWS: tl.constexpr, STAGES: tl.constexpr, CELLS: tl.constexpr,
) -> None:  # fmt: skip
    """Write each step's `states`, and with CELLS its `cells` too."""
    member = tl.program_id(1).to(tl.int64)
    ui, wi = _gate(recurrent, incoming, 4 * member, UNITS, INPUTS)
    uf, wf = _gate(recurrent, incoming, 4 * member + 1, UNITS, INPUTS)
    ug, wg = _gate(recurrent, incoming, 4 * member + 2, UNITS, INPUTS)
    uo, wo = _gate(recurrent, incoming, 4 * member + 3, UNITS, INPUTS)
    row, feature = tl.program_id(0) * ROWS + tl.arange(0, ROWS)[None, :], tl.arange(0, INPUTS)[:, None]
    tile = tl.arange(0, UNITS)[:, None] * rows + row
    h, c = tl.zeros((UNITS, ROWS), tl.float16), tl.zeros((UNITS, ROWS), tl.float32)
    for step in tl.range(steps, num_stages=STAGES):
        now = (member * steps + step) * rows
        x = tl.load(samples + now * inputs + (feature * rows + row), feature < inputs, 0.0)
        c = _sigmoid(_affine(uf, wf, h, x)) * c + _sigmoid(_affine(ui, wi, h, x)) * _tanh(_affine(ug, wg, h, x))
        h = (_sigmoid(_affine(uo, wo, h, x)) * _tanh(c)).to(tl.float16)
        tl.store(states + now * UNITS + tile, h)
        if CELLS:
            tl.store(cells + now * UNITS + tile, c.to(tl.float16))


@triton.jit(do_not_specialize=["steps", "inputs"])
def backward_kernel(
    samples: tl.tensor, recurrent: tl.tensor, incoming: tl.tensor, states: tl.tensor, cells: tl.tensor,
    d_states: tl.tensor, d_gates: tl.tensor, d_recurrent: tl.tensor, d_incoming: tl.tensor,
    steps: tl.int32, inputs: tl.int32, rows: tl.int32,
    UNITS: tl.constexpr, INPUTS: tl.constexpr, ROWS: tl.constexpr, STAGES: tl.constexpr, SUMS: tl.constexpr,
) -> None:  # fmt: skip
    """With SUMS, write the tile's share of the weights' gradients. Otherwise write the gates', for `weights_kernel`.

    The gates are worked out again, which costs less than to store and load them.
    """
    member = tl.program_id(1).to(tl.int64)
    ui, wi = _gate(recurrent, incoming, 4 * member, UNITS, INPUTS)
    uf, wf = _gate(recurrent, incoming, 4 * member + 1, UNITS, INPUTS)
    ug, wg = _gate(recurrent, incoming, 4 * member + 2, UNITS, INPUTS)
    uo, wo = _gate(recurrent, incoming, 4 * member + 3, UNITS, INPUTS)
    row, feature = tl.program_id(0) * ROWS + tl.arange(0, ROWS)[None, :], tl.arange(0, INPUTS)[:, None]
    tile, program = tl.arange(0, UNITS)[:, None] * rows + row, member * tl.num_programs(0) + tl.program_id(0)
    dh, dc = tl.zeros((UNITS, ROWS), tl.float32), tl.zeros((UNITS, ROWS), tl.float32)
    du, dw = tl.zeros((UNITS, UNITS), tl.float32), tl.zeros((UNITS, INPUTS), tl.float32)
    dui, duf, dug, duo, dwi, dwf, dwg, dwo = du, du, du, du, dw, dw, dw, dw
    for back in tl.range(steps, num_stages=STAGES):
        step = steps - 1 - back
        now = (member * steps + step) * rows
        x = tl.load(samples + now * inputs + (feature * rows + row), feature < inputs, 0.0)
        h = tl.load(states + (now - rows) * UNITS + tile, step > 0, 0.0)
        c = tl.load(cells + (now - rows) * UNITS + tile, step > 0, 0.0).to(tl.float32)
        dh += tl.load(d_states + now * UNITS + tile).to(tl.float32)
        i, f = _sigmoid(_affine(ui, wi, h, x)), _sigmoid(_affine(uf, wf, h, x))
        g, o = _tanh(_affine(ug, wg, h, x)), _sigmoid(_affine(uo, wo, h, x))
        squashed = _tanh(f * c + i * g)
        dc += dh * o * (1 - squashed * squashed)
        di, df = (dc * g * (i - i * i)).to(tl.float16), (dc * c * (f - f * f)).to(tl.float16)
        dg, do = (dc * i * (1 - g * g)).to(tl.float16), (dh * squashed * (o - o * o)).to(tl.float16)
        dh, dc = tl.dot(ui.T, di, tl.dot(uf.T, df, tl.dot(ug.T, dg, tl.dot(uo.T, do)))), dc * f
        if SUMS:
            dui, dwi = tl.dot(di, h.T, dui), tl.dot(di, x.T, dwi)
            duf, dwf = tl.dot(df, h.T, duf), tl.dot(df, x.T, dwf)
            dug, dwg = tl.dot(dg, h.T, dug), tl.dot(dg, x.T, dwg)
            duo, dwo = tl.dot(do, h.T, duo), tl.dot(do, x.T, dwo)
        else:
            gates = _block(d_gates, 4 * (program * steps + step), UNITS, ROWS)
            tl.store(gates, di)
            tl.store(gates + UNITS * ROWS, df)
            tl.store(gates + 2 * UNITS * ROWS, dg)
            tl.store(gates + 3 * UNITS * ROWS, do)
    if SUMS:
        for gate in tl.static_range(4):
            tl.store(_block(d_recurrent, 4 * program + gate, UNITS, UNITS), (dui, duf, dug, duo)[gate])
            tl.store(_block(d_incoming, 4 * program + gate, UNITS, INPUTS), (dwi, dwf, dwg, dwo)[gate])


@triton.jit(do_not_specialize=["steps", "inputs"])
def weights_kernel(
    samples: tl.tensor, states: tl.tensor, d_gates: tl.tensor, d_recurrent: tl.tensor, d_incoming: tl.tensor,
    steps: tl.int32, inputs: tl.int32, rows: tl.int32,
    UNITS: tl.constexpr, INPUTS: tl.constexpr, ROWS: tl.constexpr, STAGES: tl.constexpr,
) -> None:  # fmt: skip
    """Write a tile's share of the gradients of two gates' weights."""
    pair, member = tl.program_id(0), tl.program_id(2).to(tl.int64)
    row, feature = tl.program_id(1) * ROWS + tl.arange(0, ROWS)[:, None], tl.arange(0, INPUTS)[None, :]
    tile, program = tl.arange(0, UNITS)[None, :] * rows + row, member * tl.num_programs(1) + tl.program_id(1)
    du, dw = tl.zeros((2 * UNITS, UNITS), tl.float32), tl.zeros((2 * UNITS, INPUTS), tl.float32)
    for step in tl.range(steps, num_stages=STAGES):
        now = (member * steps + step) * rows
        gates = tl.load(_block(d_gates, 2 * (program * steps + step) + pair, 2 * UNITS, ROWS))
        du = tl.dot(gates, tl.load(states + (now - rows) * UNITS + tile, step > 0, 0.0), du)
        dw = tl.dot(gates, tl.load(samples + now * inputs + (feature * rows + row), feature < inputs, 0.0), dw)
    tl.store(_block(d_recurrent, 2 * program + pair, 2 * UNITS, UNITS), du)
    tl.store(_block(d_incoming, 2 * program + pair, 2 * UNITS, INPUTS), dw)


def _launch(kernel: Any, grid: tuple[int, ...], launch: Launch, *tensors: Tensor, units: int, **flags: bool) -> None:
    """Run a kernel for each tile of rows of each member, and within those over the `grid`."""
    members, steps, inputs, rows = tensors[0].shape
    sizes = {"UNITS": units, "INPUTS": _padded(inputs), "ROWS": launch.rows, "STAGES": launch.stages}
    with torch.cuda.device_of(tensors[0]):
        kernel[(*grid, rows // launch.rows, members)](
            *tensors, steps, inputs, rows, **sizes, **flags, num_warps=launch.warps, num_stages=launch.stages
        )


def _padded(inputs: int) -> int:
    return max(16, 1 << (inputs - 1).bit_length())


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(
        context: Any, inputs: Tensor, incoming: Tensor, recurrent: Tensor, dense: Tensor, learns: bool
    ) -> Tensor:
        (members, steps, patch, rows), units = inputs.shape, recurrent.shape[2]
        samples = inputs.new_ones(members, steps, patch + 1, rows, dtype=torch.float16)
        samples[:, :, :patch] = inputs.clamp(-_LARGEST_INPUT, _LARGEST_INPUT)
        incoming = nn.functional.pad(incoming, (0, _padded(patch + 1) - patch - 1))
        incoming, recurrent, dense = (weight.half().contiguous() for weight in (incoming, recurrent, dense.flatten(2)))
        states = samples.new_empty(members, steps * units, rows)
        tensors = samples, recurrent, incoming, states, torch.empty_like(states) if learns else states
        _launch(forward_kernel, (), LAUNCHES[units][0], *tensors, units=units, CELLS=learns)
        context.save_for_backward(*tensors, dense)
        return torch.bmm(dense, states).float()

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        *tensors, dense = context.saved_tensors
        samples, recurrent, incoming, states, _ = tensors
        (members, steps, inputs, rows), units = samples.shape, recurrent.shape[2]
        launch, sums = LAUNCHES[units][1], units <= _MOST_UNITS_IN_REGISTERS
        unit = gradient.abs().amax(dim=(1, 2), keepdim=True).clamp(min=1e-30) / _LARGEST_GRADIENT
        scaled = (gradient / unit).half()
        d_dense = (torch.bmm(scaled, states.mT) * unit).unflatten(2, (steps, units))
        shares = [unit.new_empty(members, rows // launch.rows, *weight.shape[1:]) for weight in (recurrent, incoming)]
        d_states = torch.bmm(dense.mT, scaled)
        d_gates = d_states if sums else states.new_empty(4, *states.shape)
        _launch(backward_kernel, (), launch, *tensors, d_states, d_gates, *shares, units=units, SUMS=sums)
        if not sums:
            _launch(weights_kernel, (2,), launch._replace(stages=4), samples, states, d_gates, *shares, units=units)
        # Should a gradient explode beyond float16, those weights get none from this step.
        d_recurrent, d_incoming = (share.sum(dim=1).nan_to_num_(0, 0, 0) * unit for share in shares)
        return None, d_incoming[..., :inputs], d_recurrent, d_dense, None


def fused(inputs: Tensor, incoming: Tensor, recurrent: Tensor, dense: Tensor) -> Tensor:
    """As `recurrence.stepwise`, for float32 and for units that are among the `LAUNCHES`."""
    rows, tile = inputs.shape[3], max(launch.rows for launch in LAUNCHES[recurrent.shape[2]])
    inputs = nn.functional.pad(inputs, (0, -rows % tile)) if rows % tile else inputs
    result: Tensor = _Fused.apply(inputs, incoming, recurrent, dense, torch.is_grad_enabled())
    return result[..., :rows]
