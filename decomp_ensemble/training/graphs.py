"""A training step as a CUDA graph, so that its hundred small kernels cost one launch."""

import logging
from collections.abc import Callable, Sequence
from typing import ClassVar

import torch
from torch import Tensor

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
        cause = str(error).strip().partition("\n")[0].rstrip(".")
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
