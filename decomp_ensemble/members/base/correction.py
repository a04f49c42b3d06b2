"""The correction: small networks that learn the linear base's error from the state of the road and the clock."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from ...arrays import Floats
from ...panel.constants import Constants
from ...panel.tensors import cells, on
from ...panel.windows import Windows, bin_means
from ...storage.keys import State
from ..sites import Layout, SiteStack

SUMMARY, RESIDUALS, VALUES, CLOCK = range(4)  # the kinds of input


class CorrectionInputs(NamedTuple):
    features: Tensor  # (site, feature, origin)
    noise: Tensor  # (site, 1, origin): how large the base's errors are, in relation to each other
    weight: Tensor  # (site, 1, origin): from 1 if every window is whole to 0 if any has gone silent
    kinds: list[int]  # for each feature
    sources: list[int]  # see `SiteStack.present`


def correction_inputs(windows: Windows, stack: SiteStack, base: Tensor, counts: bool) -> CorrectionInputs:
    """The correction's inputs. `base` (site, 1, origin) is the mean of the base's steps."""
    sites, edges = windows.sites, windows.constants.correction_bins
    noise = (base.clamp(min=0) / windows.panel.level_scale + 0.1).sqrt() if counts else torch.ones_like(base)
    profile, before = windows.profile_mean, windows.profile_before
    alternatives = (
        base,
        *(rows.mean(dim=1, keepdim=True) for rows in (windows.plain_ahead, before[:sites, -windows.horizon :])),
    )
    summary = [base, profile, *((other - profile) / noise for other in alternatives), windows.volatility().log()]
    blocks = [(SUMMARY, 0, torch.cat(summary, dim=1))]
    values, shares = bin_means(windows.past, edges, back=True), windows.missing_share
    residuals, missing = values - bin_means(before, edges, back=True), shares[:sites]
    blocks += [(VALUES, 0, values[:sites]), (RESIDUALS, 0, residuals[:sites] / noise)]
    for source, columns in enumerate(stack.others.unbind(1), 1):
        blocks += [(VALUES, source, values[columns]), (RESIDUALS, source, residuals[columns] / noise)]
        missing = missing.maximum(shares[columns] * stack.has_other[:, source - 1, None, None])
    for source, (columns, _) in enumerate(stack.covariates, 1 + stack.others.shape[1]):
        blocks.append((VALUES, source, values[columns]))
        missing = missing.maximum(shares[columns])
    phase, day_off = windows.clock()
    angle = 2 * np.pi * phase
    blocks.append((CLOCK, 0, torch.stack([angle.sin(), angle.cos(), day_off]).expand(sites, -1, -1)))
    kinds = [kind for kind, _, block in blocks for _ in range(block.shape[1])]
    sources = [source for _, source, block in blocks for _ in range(block.shape[1])]
    weight = (1 - missing / windows.constants.silent_share).clamp(min=0)
    return CorrectionInputs(torch.cat([block[2] for block in blocks], dim=1), noise, weight, kinds, sources)


class Correction:
    """Many sites' corrections, from their states. Each is the mean of networks with one hidden layer."""

    def __init__(self, states: Sequence[State], layout: Layout, constants: Constants, device: torch.device) -> None:
        self._mean, self._std = (
            on(device, layout.padded([state[key] for state in states], fill))[..., None]
            for key, fill in (("centre", 0), ("spread", np.inf))  # the stored keys of the mean and the std
        )
        weights = _as_one_network([state["weights"] for state in states], layout)
        self._network = ParallelMlps(*(on(device, array) for array in weights)).requires_grad_(False).eval()
        self._gain = on(device, np.array([state["gain"] for state in states], float))[:, None, None]
        self._constants = constants

    def predict(self, features: Tensor) -> Tensor:
        """The base's error (site, 1, origin), in units of the inputs' noise."""
        at_once = max(cells(features.device) // self._network.bias.numel(), 1)
        parts = (scaled(part, self._mean, self._std, self._constants).mT for part in features.split(at_once, dim=2))
        return self._gain * torch.cat([self._network(part).mean(dim=2) for part in parts], dim=1)[:, None]


def _as_one_network(sites: Sequence[State], layout: Layout) -> tuple[Floats, Floats, Floats]:
    """Each site's mean of networks is one wide network. Sites that were added later may have another width."""
    width = max(len(site["bias"]) for site in sites)
    hidden, (bias, output) = np.zeros((*layout.present.shape, width)), np.zeros((2, len(sites), width))
    for number, site in enumerate(sites):
        units = len(site["bias"])
        hidden[number, layout.present[number], :units], bias[number, :units] = site["hidden"], site["bias"]
        output[number, :units] = site["output"].ravel().astype(float) / len(site["output"])
    return hidden, bias, output[:, None]


def scaled(features: Tensor, mean: Tensor, std: Tensor, constants: Constants) -> Tensor:
    """The features standardised and softly clipped, so that an unheard-of input cannot give a wild answer."""
    values = (features - mean) / std
    return 2 * (values.masked_fill(values.abs() > constants.correction_cutoff, 0) / 2).asinh()


class ParallelMlps(nn.Module):
    """For each site, networks of one hidden layer, run as one wide layer.

    It maps inputs (site, origin, feature) to outputs (site, origin, network). It starts from these weights: `hidden`
    (site, feature, network * unit), `bias` (site, network * unit) and `output` (site, network, unit). A hidden weight
    that starts at zero stays so, which hides that input from that network.
    """

    mask: Tensor

    def __init__(self, hidden: Tensor, bias: Tensor, output: Tensor) -> None:
        super().__init__()
        self.register_buffer("mask", hidden != 0, persistent=False)
        self.hidden, self.bias, self.output = nn.Parameter(hidden), nn.Parameter(bias), nn.Parameter(output)

    def forward(self, inputs: Tensor) -> Tensor:
        weights = self.hidden * self.mask if self.training else self.hidden
        hidden = torch.baddbmm(self.bias[:, None], inputs, weights).relu()
        return (hidden.unflatten(2, self.output.shape[1:]) * self.output[:, None]).sum(dim=3)
