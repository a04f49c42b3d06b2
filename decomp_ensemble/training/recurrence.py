"""Many LSTMs at once, each with a dense layer over all its states: step by step in torch, or by a fused kernel."""

import logging
from collections.abc import Callable
from functools import cache

import torch
from torch import Tensor

from ..errors import first_line
from .weights import full_precision

log = logging.getLogger(__name__)

Recurrence = Callable[[Tensor, Tensor, Tensor, Tensor], Tensor]

KERNEL_UNITS = (16, 32, 64, 128)

_LONGEST_PATCH = 63
_TOLERANCE = 0.01  # of a result's norm. The kernel's rounding comes to a tenth of that


def stepwise(inputs: Tensor, incoming: Tensor, recurrent: Tensor, dense: Tensor) -> Tensor:
    """The dense layer's outputs (member, output, row), without its bias.

    inputs: (member, step, patch, row).
    incoming: (member, 4 * unit, patch + 1), whose last column is the bias. The gates are in torch's order.
    recurrent: (member, 4 * unit, unit).
    dense: (member, output, step, unit).
    """
    members, _, _, rows = inputs.shape
    weights, ones = torch.cat([recurrent, incoming], dim=2), inputs.new_ones(members, 1, rows)
    state = cell = inputs.new_zeros(members, recurrent.shape[2], rows)
    outputs = inputs.new_zeros(members, dense.shape[1], rows)
    for patch, of_step in zip(inputs.unbind(1), dense.unbind(2), strict=True):
        admit, retain, candidate, emit = torch.bmm(weights, torch.cat([state, patch, ones], dim=1)).chunk(4, dim=1)
        cell = torch.addcmul(retain.sigmoid() * cell, admit.sigmoid(), candidate.tanh())
        state = emit.sigmoid() * cell.tanh()
        outputs = torch.baddbmm(outputs, of_step, state)
    return outputs


def recur(inputs: Tensor, incoming: Tensor, recurrent: Tensor, dense: Tensor) -> Tensor:
    """As `stepwise`, by the kernel where that serves."""
    kernel = inputs.dtype == torch.float32 and kernel_for(inputs.device, recurrent.shape[2], inputs.shape[2])
    with full_precision(inputs):
        return (kernel or stepwise)(inputs, incoming, recurrent, dense)


@cache
def kernel_for(device: torch.device, units: int, patch: int) -> Recurrence | None:
    """The fused kernel, if it takes these sizes, runs on this device, and there agrees with `stepwise`."""
    if device.type != "cuda" or units not in KERNEL_UNITS or patch > _LONGEST_PATCH:
        return None
    try:
        from .lstm_kernels import fused  # it needs Triton

        if (error := disagreement(fused, device, units, patch)) < _TOLERANCE:
            return fused
        cause = f"it differs from torch's by {error:.1%}"
    except Exception as failure:  # such as for want of Triton, of a C compiler or of shared memory
        cause = first_line(failure).rstrip(".")
    log.warning("LSTMs of %d units train without the fused kernel, which is slower: %s.", units, cause)
    return None


@torch.inference_mode(False)
@torch.enable_grad()
def disagreement(recurrence: Recurrence, device: torch.device, units: int, patch: int) -> float:
    """The largest relative difference from `stepwise`, of the outputs and the gradients, on random values."""
    shapes = [(2, 7, patch, 70), (2, 4 * units, patch + 1), (2, 4 * units, units), (2, 8, 7, units), (2, 8, 70)]
    generator = torch.Generator().manual_seed(0)
    inputs, *weights, gradient = (torch.randn(shape, generator=generator).to(device, torch.float32) for shape in shapes)
    weights = [(weight / weight.shape[-1] ** 0.5).requires_grad_() for weight in weights]
    results = []
    with full_precision(inputs), torch.autograd.set_multithreading_enabled(False):  # a new thread would warn
        for way in (stepwise, recurrence):
            outputs = way(inputs, *weights)
            with torch.no_grad():
                results.append([way(inputs, *weights)])
            results[-1] += [outputs.detach(), *torch.autograd.grad(outputs, weights, gradient)]
    return float(
        torch.stack([(ours - plain).norm() / plain.norm() for plain, ours in zip(*results, strict=True)]).max()
    )
