"""The sizes of the networks of Zhu et al., and the names and axes of their weights."""

import math
from collections.abc import Iterable
from typing import NamedTuple

LSTM = "encoder.rnn"


class Shape(NamedTuple):
    """One network. With `units` it is the LSTM of their Table 1, and without `dense` it is the user's own.

    Otherwise it is their MLP meta-learner: two dense layers and an output.
    """

    length: int  # of its input
    outputs: int
    dense: tuple[int, ...] = ()
    units: int = 0
    patch: int = 1  # samples to a step of the LSTM
    bottleneck: int = 0  # the width of the LSTM's layer before the output

    @property
    def steps(self) -> int:
        return -(-self.length // self.patch)

    def axes(self) -> dict[str, tuple[int, ...]]:
        """Each weight's axes, by its stored name within `network`, in the order in which they are drawn."""
        axes: dict[str, tuple[int, ...]] = {}
        inputs: tuple[int, ...] = (self.length if self.dense else self.outputs,)
        if units := self.units:
            inputs = self.steps, units
            axes = {f"{LSTM}.weight_ih_l0": (4, units, self.patch), f"{LSTM}.weight_hh_l0": (4, units, units)}
            axes |= {f"{LSTM}.bias_ih_l0": (4, units), f"{LSTM}.bias_hh_l0": (4, units)}
        widths = {f"dense_{number}": width for number, width in enumerate(self.dense, 1)}
        for layer, width in (widths | {"bottleneck": self.bottleneck, "output": self.outputs}).items():
            if width:
                axes |= {f"{layer}.weight": (width, *inputs), f"{layer}.bias": (width,)}
                inputs = (width,)
        return axes

    @property
    def parameters(self) -> int:
        return sum(map(math.prod, self.axes().values()))


def covering(shapes: Iterable[Shape]) -> Shape:
    """The least shape within which each of these fits. They must be of one kind."""
    shapes = list(shapes)
    _, outputs, _, units, patch, bottleneck = map(max, zip(*shapes, strict=True))
    dense = tuple(map(max, zip(*(shape.dense for shape in shapes), strict=True)))
    return Shape(max(shape.steps for shape in shapes) * patch, outputs, dense, units, patch, bottleneck)


def patch_size(length: int, patch: int | str | None, steps: int) -> int:
    """The samples in a patch, for the setting `lstm.patch`, under which "auto" cuts a window into so many `steps`."""
    return -(-length // steps) if patch == "auto" else min(int(patch or 1), length)
