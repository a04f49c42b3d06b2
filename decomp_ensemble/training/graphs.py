"""A training step as a CUDA graph, so that its hundred small kernels cost one launch."""

import logging
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar

import torch
from torch import Tensor
from torch.optim import Optimizer

from ..errors import first_line

log = logging.getLogger(__name__)


class GraphedStep:
    """Replays a step that changes only its `state`, in place. It must be called on one stream, and not the default.

    A process's first graph is checked against the step itself. If they differ, or a capture fails, steps are taken
    plainly from then on.
    """

    trusted: ClassVar[bool | None] = None  # until the first has been checked

    def __init__(self) -> None:
        self._graph: torch.cuda.CUDAGraph | None = None
        self._warm = False

    def __call__(self, step: Callable[[], object], state: Callable[[], Sequence[Tensor]]) -> None:
        if self._graph is None and self._warm and GraphedStep.trusted is not False:
            self._graph = _captured(step, state())
        if self._graph is None:
            step()  # the first also compiles kernels, and makes the optimiser's state
            self._warm = True
        else:
            self._graph.replay()

    def reset(self) -> None:
        """Let go of the graph, since tensors that it uses are about to be replaced."""
        self._graph = None


class CapturedTraining:
    """Takes one network's steps as a graph, on batches of one shape, at the optimiser's current learning rate."""

    def __init__(self, device: torch.device, halved: bool) -> None:
        """With `halved`, the loss is worked out in bfloat16."""
        self._graph, self._stream, self._halved = GraphedStep(), torch.cuda.Stream(device), halved
        self._rate, self._loss = torch.zeros(2, dtype=torch.float32, device=device)
        self._inputs: list[Tensor] = []

    def __call__(self, loss_of: Callable[..., Tensor], optimizer: Optimizer, inputs: Sequence[Any]) -> Tensor:
        """Returns the loss, which the next step overwrites."""
        [group], outer = optimizer.param_groups, torch.cuda.current_stream()
        self._inputs = self._inputs or [torch.empty_like(tensor) for tensor in inputs]
        for held, given in zip(self._inputs, inputs, strict=True):
            held.copy_(given)
        plain = {name: group[name] for name in ("lr", "capturable")}  # as a scheduler and a checkpoint want them
        group.update(lr=self._rate.fill_(group["lr"]), capturable=True)

        def step() -> None:
            with torch.autocast("cuda", torch.bfloat16, self._halved, cache_enabled=False):
                loss = loss_of(*self._inputs)
            with torch.autocast("cuda", enabled=False):
                loss.backward()
                optimizer.step()
            optimizer.zero_grad()
            self._loss.copy_(loss.detach())

        def state() -> list[Tensor]:
            return [*group["params"], *(tensor for moments in optimizer.state.values() for tensor in moments.values())]

        self._stream.wait_stream(outer)
        with torch.cuda.stream(self._stream):
            self._graph(step, state)
        outer.wait_stream(self._stream)
        group.update(plain)
        return self._loss


def side_by_side(branches: Sequence[Callable[[], Tensor]]) -> list[Tensor]:
    """Each one's result. In a graph they run at once, and so do their gradients, since each has a stream of its own."""
    if len(branches) < 2 or not (torch.cuda.is_initialized() and torch.cuda.is_current_stream_capturing()):
        return [branch() for branch in branches]
    trunk, results = torch.cuda.current_stream(), []
    streams = [_branch(trunk, number) for number in range(len(branches))]
    for stream, branch in zip(streams, branches, strict=True):
        stream.wait_stream(trunk)
        with torch.cuda.stream(stream):
            results.append(branch())
    for stream in streams:
        trunk.wait_stream(stream)
    return results


@cache
def _branch(trunk: torch.cuda.Stream, number: int) -> torch.cuda.Stream:
    return torch.cuda.Stream(trunk.device)


def _captured(step: Callable[[], object], state: Sequence[Tensor]) -> torch.cuda.CUDAGraph | None:
    graph = torch.cuda.CUDAGraph()
    try:
        # Entering this frees the allocator's cache, which a graph's own memory could not reuse.
        with torch.cuda.graph(graph, stream=torch.cuda.current_stream(), capture_error_mode="thread_local"):
            step()
        if GraphedStep.trusted or _agree(step, graph.replay, state):
            GraphedStep.trusted = True
            return graph
        cause = "its result differs from the plain step's"
    except torch.OutOfMemoryError:
        raise
    except RuntimeError as error:
        cause = first_line(error).rstrip(".")
    log.warning("Training goes on without CUDA graphs, which is slower: %s.", cause)
    GraphedStep.trusted = False
    return None


def _agree(step: Callable[[], object], replay: Callable[[], object], state: Sequence[Tensor]) -> bool:
    """Whether both change the state alike. It is left as it was."""
    before, results = [tensor.detach().to("cpu", copy=True) for tensor in state], []
    for way in (step, replay):
        try:
            way()
            results.append([tensor.detach().to("cpu", copy=True) for tensor in state])
        finally:
            for tensor, value in zip(state, before, strict=True):
                tensor.detach().copy_(value)
    return all(torch.allclose(ours, plain, 1e-4, 1e-6, equal_nan=True) for plain, ours in zip(*results, strict=True))
