"""Fitting sites' linear bases and their corrections, several sites at once, whatever their ensemble is."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from ..arrays import GOLDEN, Floats, Integers
from ..panel.panel import Panel
from ..panel.tensors import OriginMask, host, joined, masked_mean, on
from ..settings.schema import Settings
from ..storage.keys import State
from ..training.devices import array_device
from .base.correction import Correction, CorrectionInputs, correction_inputs
from .base.forecasts import Features, LinearBase, base_features, base_states
from .base.ridge import Regression, RidgeFit, fit_ridge, fit_ridge_by_step
from .batch import Batch, baseline
from .sites import Layout, SiteModel, SiteStack

_NEARLY_ALL = 0.8

_BASE_ORIGINS = 100_000  # plenty for a linear model, and it bounds the memory that a long table takes
_TARGETS = 2**22, 2**19  # the most steps of one site's horizons in training and in validation. Long ones overlap anyway
_LEAST_ORIGINS, _PER_HORIZON = 2000, 4  # for bounds. Overlapping horizons tell much the same
_COSTLY_ORIGINS = 500  # in validation, if a pretrained learner must forecast each
_CORRECTION_ORIGINS, _CORRECTION_CELLS = 60_000, 2**26


class SiteExamples(NamedTuple):
    """A batch, and which of its origins each site uses. For one site alone, that is all of them."""

    batch: Batch
    used: NDArray[np.bool_]  # (site, origin)
    horizons: Floats  # (site,): the effective sample size, in horizons that do not overlap, before any thinning

    @classmethod
    def of(cls, stack: SiteStack, panel: Panel, origins: Sequence[Integers], most: int) -> "SiteExamples":
        """Each site's `origins`, thinned to about `most`."""
        kept = [rows[_kept(rows, len(rows), most)] for rows in origins]
        every = np.arange(min(rows[0] for rows in kept), max(rows[-1] for rows in kept) + 1)
        used = np.zeros((len(kept), len(every)), bool)
        for row, rows in zip(used, kept, strict=True):
            row[rows - every[0]] = True
        needed = used.any(axis=0)
        needed |= len(kept) > 1 and needed.mean() > _NEARLY_ALL  # origins in a row are cut faster
        horizons = np.array(list(map(len, origins))) / panel.horizon
        return cls(Batch(stack, panel, every[needed]), used[:, needed], horizons)

    @property
    def mask(self) -> OriginMask:
        return OriginMask(
            *(on(self.batch.device, array) for array in (self.used[:, None] * 1.0, self.horizons[:, None, None]))
        )

    def thinned(self, most: Floats | int) -> tuple["SiteExamples", Integers]:
        """The examples thinned to about `most` for each site, and their places among these origins."""
        counts = self.used.sum(axis=1, keepdims=True)
        if (counts <= most).all():
            return self, np.arange(self.used.shape[1])
        used = self.used & _kept(self.batch.origins * 7, counts, most)  # another sequence than that of `of`
        needed = np.asarray(used.any(axis=0))
        return SiteExamples(self.batch.at(needed), used[:, needed], self.horizons), np.flatnonzero(needed)


def _kept(origins: Integers, count: Integers | int, most: Floats | int) -> NDArray[np.bool_]:
    """Which origins to keep, at no fixed time of day. Sites keep much the same, so that a batch stays dense."""
    return origins * GOLDEN % 1 < most / count


def most_origins(horizon: int, validation: bool = False) -> int:
    """The most origins that one site is fitted to."""
    return max(min(_BASE_ORIGINS, _TARGETS[validation] // horizon), 300)


class BaseTraining:
    """Fits some sites' bases. `panels` and `origins` are the training period's, then the validation period's.

    Until `fit`, it holds nothing on a device, so that it can be sent to a worker.
    """

    training: SiteExamples
    validation: SiteExamples
    earlier: SiteExamples  # those of the training examples that bounds are fitted to
    out_of_fold: Tensor  # the base's forecasts for them

    def __init__(
        self,
        settings: Settings,
        models: Sequence[SiteModel],
        panels: Sequence[Panel],
        origins: Sequence[Sequence[Integers]],
        corrected: bool,
    ) -> None:
        self.settings, self.models, self.corrected = settings, models, corrected
        self._panels, self._origins = panels, origins

    def fit(self) -> None:
        """Fit the bases alone. `fit_corrections` adds their corrections."""
        self.stack = stack = SiteStack(self.models, self._panels[0].roles, array_device(self.settings.hardware))
        most = [most_origins(self._panels[0].horizon, later) for later in (False, True)]
        if self.settings.has_chronos:
            most[1] = min(most[1], _COSTLY_ORIGINS)
        self.training, self.validation = (
            SiteExamples.of(stack, panel, origins, count)
            for panel, origins, count in zip(self._panels, self._origins, most, strict=True)
        )
        (training_features, training), (validation_features, validation) = map(
            self._regression, (self.training, self.validation)
        )
        layout = Layout.of(stack, training_features.sources)
        by_step = partial(fit_ridge_by_step, wanders=self.training.batch.tensors.wanders[: len(stack)])
        fitted = partial(
            fit_ridge if training_features.reference is None else by_step, training, self.training.used, validation
        )
        fit = fitted(on(stack.device, layout.present))
        errors = training.targets.mean(dim=1, keepdim=True) - fit.out_of_fold.mean(dim=1, keepdim=True)
        variance = (errors.square() * training.weights).sum(dim=(1, 2)) / training.weights.sum(dim=(1, 2))
        for model, state in zip(self.models, self._covariate_ablations(fitted, fit, validation, layout), strict=False):
            model.parts["covariates"] = state
        for model, state in zip(self.models, base_states(fit, variance, layout), strict=True):
            model.parts["base"] = state
        if training_features.reference is not None:
            sizes = ((training.targets - fit.out_of_fold).square_() * training.weights).sum(dim=2).sqrt_() + 1e-300
            for model, relative in zip(self.models, host(sizes / sizes.mean(dim=1, keepdim=True)), strict=True):
                model.parts["base"]["step_errors"] = relative
        stack.cache["base"] = base = LinearBase(stack.states("base"), layout, stack.device)
        enough = np.maximum(_LEAST_ORIGINS, _PER_HORIZON * self.training.horizons)[:, None]
        self.earlier, places = self.training.thinned(
            np.minimum(enough, most_origins(self._panels[0].horizon, validation=True))
        )
        out_of_fold = (
            fit.out_of_fold if training_features.reference is None else fit.out_of_fold + training_features.reference
        )
        self.out_of_fold = out_of_fold[..., on(stack.device, places)]
        self.validation.batch.base = base.predict(validation_features)
        del fit, training, fitted, out_of_fold
        self.release()
        if self.corrected or self.settings.corrects_base:  # they learn its errors, so its features serve again
            self.training.batch.base = base.predict(training_features)

    def _covariate_ablations(
        self, fitted: Callable[[Tensor], RidgeFit], whole: RidgeFit, validation: Regression, layout: Layout
    ) -> list[State]:
        """Each site's mean squared error of single steps in validation: with all covariates, and without each."""
        if not (count := len(self.stack.covariates)):
            return []
        sources = range(self.stack.present.shape[1] - count, self.stack.present.shape[1])
        fits = (fitted(on(self.stack.device, layout.present & (layout.sources != source))) for source in sources)
        errors = []
        for fit in chain([whole], fits):
            residuals = fit.coefficients.mT @ validation.features + fit.intercept[..., None] - validation.targets
            errors.append(host(masked_mean(residuals.square_().mean(dim=1, keepdim=True), self.validation.mask.valid)))
        return [
            {"with": float(site_errors[0]), "without": site_errors[1:]} for site_errors in np.hstack(errors)[..., 0]
        ]

    def release(self) -> None:
        for examples in (self.training, self.earlier, self.validation):
            examples.batch.release()

    def weights(self, examples: SiteExamples) -> Tensor:
        """Example weights (site, 1, origin). Higher counts are noisier, so they weigh the inverse of their level."""
        batch, valid = examples.batch, examples.mask.valid
        if self.settings.quantity != "count":
            return valid
        last, profile = (baseline(name, batch).mean(dim=1, keepdim=True) for name in ("last_value", "profile"))
        level = batch.tensors.level[: len(valid)]
        return valid * torch.where(level > 0, 1 / (((last + profile) / 2).clamp(min=0) / level + 0.1), 1)

    def _regression(self, examples: SiteExamples) -> tuple[Features, Regression]:
        values, doubtful, sources, reference = zip(
            *(base_features(part.windows, self.stack) for part in examples.batch.chunks()), strict=True
        )
        features = Features(
            joined(values), joined(doubtful), sources[0], None if reference[0] is None else joined(reference)
        )
        targets = examples.batch.targets - (0 if features.reference is None else features.reference)
        return features, Regression(features.values, targets.nan_to_num_(), self.weights(examples))

    def errors(self, examples: SiteExamples) -> tuple[CorrectionInputs, Tensor, SiteExamples]:
        """The correction's inputs, and the base's errors (site, 1, origin) in units of their noise."""
        examples, counts = examples.thinned(_CORRECTION_ORIGINS)[0], self.settings.quantity == "count"
        batch = examples.batch
        parts = [
            correction_inputs(chunk.windows, self.stack, chunk.base.mean(dim=1, keepdim=True), counts)
            for chunk in batch.chunks()
        ]
        features, noise, weight = map(joined, list(zip(*parts, strict=True))[:3])
        errors = (batch.targets - batch.base).mean(dim=1, keepdim=True).nan_to_num() / noise
        batch.release()
        return CorrectionInputs(features, noise, weight, *parts[0][3:]), errors, examples

    def shrink_corrections(self) -> None:
        """Lower the gain of each correction that does harm in the validation period, or reads a wandering level."""
        inputs, errors, examples = self.errors(self.validation)
        states, constants = self.stack.states("correction"), examples.batch.panel.constants
        networks = Correction(states, Layout.of(self.stack, inputs.sources), constants, self.stack.device)
        predicted = networks.predict(inputs.features) * inputs.weight * examples.mask.valid
        size, columns = predicted.square().sum(dim=(1, 2)).clamp(min=1e-300), examples.batch.tensors
        slopes = host((predicted * errors).sum(dim=(1, 2)) / size)
        if columns.cycle:  # such data may have few horizons, so the benefit of the doubt goes to the base
            noise = host((errors * examples.mask.valid).square().sum(dim=(1, 2)) / size) / examples.horizons
            slopes = (slopes - 2 * noise**0.5) * (1 - host(columns.wanders[: len(slopes), 0, 0]))
        for state, slope in zip(states, slopes, strict=True):
            state["gain"] *= float(np.clip(2 * slope, 0, 1))  # from a slope of a half, it lowers the error as it is


def fit_corrections(trainings: Sequence[BaseTraining]) -> None:
    """For those fitted bases that are to have them, as many sites in one run as memory allows."""
    if not (trainings := [training for training in trainings if training.corrected]):
        return
    from .base.correction_training import SiteErrors, train_corrections  # Lightning is slow to import

    groups = defaultdict[int, list[tuple[SiteModel, SiteErrors]]](list)  # by the examples in an epoch

    def train(epoch: int) -> None:
        models, sites = zip(*groups.pop(epoch), strict=True)
        for model, state in zip(models, train_corrections(sites, epoch, trainings[0].settings), strict=True):
            model.parts["correction"] = state

    for training in trainings:
        inputs, errors, examples = training.errors(training.training)
        device, present = training.stack.device, Layout.of(training.stack, inputs.sources).present
        for site, model in enumerate(training.models):
            rows, features_present = (on(device, np.flatnonzero(flags[site])) for flags in (examples.used, present))
            features, kinds = inputs.features[site, features_present][:, rows], np.array(inputs.kinds)[present[site]]
            epoch = math.ceil(2 ** (math.ceil(4 * math.log2(len(rows))) / 4))  # rounded up, so that sites share one
            site_errors = SiteErrors.of(features, errors[site, 0, rows], kinds, examples.batch.panel.constants)
            groups[epoch].append((model, site_errors))
            if len(groups[epoch]) * site_errors.inputs.numel() > _CORRECTION_CELLS:
                train(epoch)
    for epoch in list(groups):
        train(epoch)
    for training in trainings:
        training.shrink_corrections()
