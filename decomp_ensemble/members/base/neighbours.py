"""Choosing the few other sites whose recent traffic says most about a site's next minutes, for its linear base."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from ...arrays import thin
from ...panel.panel import Panel
from ...panel.tensors import cells, host, joined, on
from ...panel.windows import DevicePanel, Windows, bin_means

_SAMPLE = 4000  # origins
_SPANS, _LAST = (2, 5, 15), 45  # steps
_MOST_PRODUCTS = 2**26  # of all pairs of features, which are kept if many sites need them


def best_neighbours(panel: Panel, sites: Sequence[str], most: int, device: torch.device) -> dict[str, list[str]]:
    """Forward selection: each pick explains most of what the site and earlier picks leave unexplained.

    The `panel` is the training period's, and all of its sites are candidates.
    """
    names, chosen = panel.sites, list[list[int]]()
    if not (most := min(most, len(names) - 1)):
        return {site: [] for site in sites}
    screen, place = _Screen(panel, len(sites), device), {name: at for at, name in enumerate(names)}
    at_once = max(cells(device) // (16 * len(names)), 1)
    for chunk in on(device, np.array([place[site] for site in sites])).split(at_once):
        chosen += host(screen.select(chunk, most)).tolist()
    return {site: [names[at] for at in picks if at >= 0] for site, picks in zip(sites, chosen, strict=True)}


class _Screen:
    """Every candidate's last residuals in a few bins, and its horizon's residual, at a sample of origins."""

    def __init__(self, panel: Panel, wanted: int, device: torch.device) -> None:
        names, origins = panel.sites, thin(np.arange(panel.lookback - 1, panel.rows - panel.horizon), _SAMPLE)
        at_once = max(cells(device) // (len(origins) * (panel.lookback + panel.horizon)), 1)
        parts = [_residuals(panel, names[at : at + at_once], origins, device) for at in range(0, len(names), at_once)]
        self.recent, self.ahead = (torch.cat(part) for part in zip(*parts, strict=True))
        self.gram = (self.recent @ self.recent.mT).double().permute(1, 2, 0)  # (bin, bin, candidate)
        self.flat = self.recent.transpose(0, 1).flatten(0, 1)  # (bin * candidate, origin)
        many = 4 * wanted > len(names) and len(self.flat) ** 2 <= _MOST_PRODUCTS
        self.products = self.recent @ self.flat.T if many else None
        # Overlapping horizons repeat each other, so chance gains are larger than the number of origins suggests.
        independent = min(len(origins), panel.rows / panel.horizon)
        self.chance = (self.recent.shape[1] + 2 * np.log(len(names))) / independent

    def select(self, sites: Tensor, most: int) -> Tensor:
        """(site, pick): candidates' numbers, or -1 once no more are worth taking."""
        (candidates, bins, count), rows = self.recent.shape, torch.arange(len(sites), device=sites.device)
        covariances = (self.ahead[sites] @ self.flat.T).double().view(-1, bins, candidates)  # with the unexplained
        unexplained, gram = self.ahead[sites].double().square().sum(dim=1), self.gram.repeat(len(sites), 1, 1, 1)
        taken, pick, active = torch.zeros_like(covariances[:, 0], dtype=torch.bool), sites, unexplained > 0
        basis, picks = (
            covariances[:, :0, None].expand(-1, -1, bins, -1),
            [],
        )  # each direction's products with all features
        for _ in range(most):
            taken[rows, pick] = True
            pick_products = self.recent[pick] @ self.flat.T if self.products is None else self.products[pick]
            for number, products in enumerate(pick_products.double().view(-1, bins, bins, candidates).unbind(1)):
                products = products - (basis[rows, :, number, pick][:, None] @ basis.flatten(2)).view_as(products)
                length = products[rows, number, pick]
                scale = torch.where(length > 1e-4 * count, length.rsqrt(), 0)
                direction, slope = products * scale[:, None, None], covariances[rows, number, pick] * scale
                covariances, unexplained = covariances - slope[:, None, None] * direction, unexplained - slope**2
                gram -= direction[:, None] * direction[:, :, None]
                basis = torch.cat([basis, direction[:, None]], dim=1)
            gain, pick = _gains(gram, covariances, 1e-3 * count).masked_fill(taken, 0).max(dim=1)
            active = active & (gain > self.chance * unexplained.clamp(min=0))
            picks.append(torch.where(active, pick, -1))
        return torch.stack(picks, dim=1)


def _residuals(panel: Panel, names: Sequence[str], origins: np.ndarray, device: torch.device) -> tuple[Tensor, Tensor]:
    """Residuals: of the last steps (site, bin, origin), standardised, and of the horizon (site, origin), centred."""
    columns = DevicePanel(panel, names, len(names), (int(origins[0]), int(origins[-1]))).on(device)
    last_bins, horizon_means = [], []
    pieces = -(-len(names) * len(origins) * (columns.lookback + columns.horizon) // cells(device))
    for windows in (Windows(columns, chunk) for chunk in np.array_split(origins, min(pieces, len(origins)))):
        last_bins.append(bin_means((windows.past - windows.profile_before)[:, -_LAST:], _SPANS, back=True))
        horizon_means.append(windows.ahead(columns.values).mean(dim=1) - windows.profile_mean[:, 0])
    recent, ahead = (
        joined(last_bins),
        joined(horizon_means).where(on(device, [panel[name].sound(origins) for name in names]), 0),
    )
    recent -= recent.mean(dim=2, keepdim=True)
    recent /= recent.square().mean(dim=2, keepdim=True).sqrt().maximum(1e-9 * columns.level_scale)
    return recent.float(), ((ahead - ahead.mean(dim=1, keepdim=True)) / columns.level_scale[:, 0]).float()


def _gains(gram: Tensor, covariances: Tensor, ridge: float) -> Tensor:
    """(site, candidate): what a regression on each candidate's bins would explain, by elimination bin after bin."""
    gains = torch.zeros_like(covariances[:, 0])
    while covariances.shape[1]:
        pivot = gram[:, 0, 0] + ridge
        gains += covariances[:, 0] ** 2 / pivot
        factors = gram[:, 1:, 0] / pivot[:, None]
        covariances = covariances[:, 1:] - factors * covariances[:, :1]
        gram = gram[:, 1:, 1:] - factors[:, :, None] * gram[:, :1, 1:]
    return gains
