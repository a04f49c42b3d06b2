"""An LSTM for each member of a view, shared by all sites."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Integers
from ...data.reading.measures import column_of
from ...data.windows import Track, thin
from ...neural import linked
from ...neural.arrays import softmax
from ...neural.oversight import UNSEEN, Oversight
from ...neural.settings import Hardware, Lstm, Watch
from ...views import View
from .grid import Bins, Grid, Rows, Scale, cut, standard_profiles, window
from .links import choose_links
from .pool import draw, sequences
from .settings import Sharing

_POOL, _POOL_BYTES, _HELD_OUT = 250_000, 2**28, 4096
_VERSIONS = 4  # of the profiles, beside the true ones
_MOST_PASSES = 2  # over the examples, in an epoch
_ADDING = {"epochs": 1, "learning_rate": 0.02}
_CHUNK = 1024  # rows at a time, so that the work stays in the cache


class Periods(NamedTuple):
    """What the members learn from."""

    training: Mapping[str, Track]  # every column's
    validation: Mapping[str, Track]
    origins: Mapping[str, tuple[Integers, Integers]]  # in each period, for each site to be trained
    varied: Callable[[np.random.Generator], Mapping[str, Track]]  # training tracks, with profiles from some of the days


class Forecasts(NamedTuple):
    """In the data's units."""

    departures: Floats  # (row, member, step): from the profile
    usual: Floats  # (row, step): the profile
    units: Floats  # (row,): the site's spread about that


class SharedMembers:
    """Components' departures from the profile add up. Other views' members each forecast the whole of it."""

    def __init__(
        self, view: View, settings: Sharing, counts: bool, measures: Sequence[str], seed: int, hardware: Hardware
    ) -> None:
        self.view, self.settings, self.counts, self.seed, self.hardware = view, settings, counts, seed, hardware
        self.measures = measures
        self.scales: dict[str, Scale] = {}
        self.links: dict[str, list[str]] = {}  # by site, in the order of the weights' rows
        self.covariates: list[str] = []
        self.weights: dict[str, Floats] = {}

    def fit(self, periods: Periods, lstm: Lstm, oversight: Oversight = UNSEEN, watch: Watch | None = None) -> float:
        """Train, and return the least held-out loss. `watch` hears that after each epoch, and can call training off."""
        self.covariates = [name for name, track in periods.training.items() if track.is_covariate]
        count = min(self.settings.links, sum(track.role == "site" for track in periods.training.values()) - 1)
        self.lstm = lstm.model_dump(mode="json")
        self.weights, self.curve = self._trained(periods, lstm, count, oversight, watch)
        return float(self.curve[1:, 1].min())

    @property
    def kept_epoch(self) -> int:
        """The last, unless training stopped early."""
        return len(self.curve) - 1 if len(self.curve) > self.lstm["epochs"] else 1 + int(self.curve[1:, 1].argmin())

    def add(self, periods: Periods, oversight: Oversight) -> None:
        """Fit new sites' own vectors and links. No other weight changes."""
        before, count = self.weights, self.weights["links"].shape[2]
        added, _ = self._trained(periods, Lstm.model_validate(self.lstm | _ADDING), count, oversight, None)
        self.weights = before | {name: np.concatenate([before[name], added[name]]) for name in linked.OF_SERIES}

    def resume(self, periods: Periods, oversight: Oversight) -> None:
        """Train on from the present weights, for a shorter time. Links stay, and so do the sites not in `periods`."""
        before, rows = self.weights, [self._numbers()[site] for site in periods.origins]
        self.scales = {name: own for name, own in self.scales.items() if own.unit}  # the rest may have come to life
        shorter = {"epochs": -(-self.lstm["epochs"] // 3), "learning_rate": self.lstm["learning_rate"] / 2}
        lstm = Lstm.model_validate(self.lstm | shorter)
        self.weights, _ = self._trained(periods, lstm, before["links"].shape[2], oversight, None)
        for name in linked.OF_SERIES:
            trained, self.weights[name] = self.weights[name], before[name].copy()
            self.weights[name][rows] = trained

    def limit_to(self, sites: Iterable[str]) -> None:
        """Forget the sites that only helped to train."""
        numbers, self.links = self._numbers(), {site: self.links[site] for site in sites}
        rows = [numbers[site] for site in self.links]
        self.weights = self.weights | {name: self.weights[name][rows] for name in linked.OF_SERIES}
        self.scales = {name: self.scales[name] for name in self.inputs(self.links)}

    def inputs(self, sites: Iterable[str]) -> list[str]:
        """The columns that these sites' forecasts read."""
        read = dict.fromkeys([*sites, *(name for site in sites for name in self.links[site])])
        measures = [own for site in read for name in self.measures if (own := column_of(site, name)) in self.scales]
        return [*read, *measures, *self.covariates]

    def attention(self) -> dict[str, dict[str, float]]:
        """For each site, the mean of the weights that it gives each link, largest first."""
        logits = self.weights["links"].astype(float)
        shares = softmax(logits).mean(axis=1) if logits.size else logits[:, 0]
        totals: dict[str, Counter[str]] = {site: Counter() for site in self.links}
        for (site, names), own in zip(self.links.items(), shares, strict=True):
            for name, share in zip(names, own, strict=True):
                totals[site][name] += share
        return {site: dict(own.most_common()) for site, own in totals.items()}

    def _measures_among(self, names: Sequence[str]) -> Integers:
        place = {name: column for column, name in enumerate(names)}
        return np.array([[place.get(column_of(name, own), -1) for own in self.measures] for name in names], int)

    def _trained(
        self, periods: Periods, lstm: Lstm, count: int, oversight: Oversight, watch: Watch | None
    ) -> tuple[dict[str, Floats], Floats]:
        """The weights, with rows for these periods' sites alone, and the learning curve."""
        from ...neural.sampled import train_sampled  # torch is slow to import, and forecasting does without
        from .objective import Errors, Network, Sites

        rng, names = np.random.default_rng(self.seed), list(periods.training)
        self.scales = {name: Scale.of(track) for name, track in periods.training.items()} | self.scales
        place, first = {name: column for column, name in enumerate(names)}, periods.training[names[0]]
        columns, bins = np.array([place[site] for site in periods.origins]), _bins(first)
        start = max(len(first.values) - first.lookback, 0)
        grids = self._grids(periods, start, rng)
        links, promise = self._links(periods, grids[0], count)
        training = [thin(own, lstm.max_origins) for own, _ in periods.origins.values()]
        held_out = [own - start for _, own in periods.origins.values()]
        batches = min(self.settings.batches, _MOST_PASSES * sum(map(len, training)) // lstm.batch_size + 1)
        most = min(_POOL, _POOL_BYTES // (2 * len(self.view.members) * first.lookback))
        most = min(most, lstm.epochs * batches * lstm.batch_size)
        cutting = oversight.doing("windows")
        pools = (
            draw(self.view, grids[0], bins, columns, training, most, rng, training=True, label=cutting),
            draw(self.view, grids[1], bins, columns, held_out, _HELD_OUT, rng, training=False),
        )
        covariates = [(place[name], periods.training[name].role) for name in self.covariates]
        if promise is None:
            numbers = [self._numbers()[site] for site in periods.origins]
            weights = self.weights | {name: self.weights[name][numbers] for name in linked.OF_SERIES}
            network = Network(weights, learnt=weights)
        elif self.weights:
            own = linked.initial_series(promise, rng)
            own["vectors"][:] = self.weights["vectors"].mean(axis=0)
            network = Network(self.weights | own, learnt=own)
        else:
            own = linked.initial_series(promise, rng)
            rows = Rows(columns[:1], pools[0].origins[:1], links[:1], np.zeros(1, int))
            example = self._inputs(grids[0], bins, rows, np.zeros(1, int), covariates)[0]
            weights = linked.initial(example, first.horizon, lstm, rng) | own
            network = Network(weights, learnt=weights)
        levels = [self.scales[site].centre / self.scales[site].spread * self.counts for site in periods.origins]
        sites, absolute = Sites(columns, links, np.array(levels)), self.settings.loss == "mae"
        errors = Errors(grids, pools, bins, sites, covariates, self.view.additive, absolute)
        errors.with_dropout(linked.dropouts(network.named(), lstm), rng)
        several = not self.weights  # training on from earlier weights is over before other processes would have started
        curve = train_sampled(network, errors, lstm, batches, self.hardware, self.seed, oversight, watch, several)
        self.links = self.links | {
            site: [names[at] for at in own] for site, own in zip(periods.origins, links, strict=True)
        }
        return network.weights(), curve

    def _links(self, periods: Periods, grid: Grid, count: int) -> tuple[Integers, Floats | None]:
        """As `choose_links` gives them. Sites that have links keep them, and their promise is then None."""
        place, first = (
            {name: column for column, name in enumerate(periods.training)},
            next(iter(periods.training.values())),
        )
        if all(site in self.links for site in periods.origins):
            return np.array([[place[name] for name in self.links[site]] for site in periods.origins], int), None
        sites = np.array([place[site] for site in periods.origins])
        candidates = np.array([place[name] for name, track in periods.training.items() if track.role == "site"])
        return choose_links(grid, sites, candidates, count, (first.lookback, first.horizon))

    def _grids(self, periods: Periods, start: int, rng: np.random.Generator) -> tuple[Grid, Grid]:
        """The training period's, and the validation period's from row `start`.

        A training day's profile is the other days' mean, so a network that remembers their total could work the day
        out from it. Profiles from random shares of the days prevent that.
        """
        scales, measures = [self.scales[name] for name in periods.training], self._measures_among([*periods.training])
        training, validation = (
            Grid.of(tracks, scales, measures, row, len(tracks[0].values), np.float32)
            for tracks, row in ((list(periods.training.values()), 0), (list(periods.validation.values()), start))
        )
        versions = np.empty((1 + _VERSIONS, *training.profiles.shape[1:]), np.float32)
        versions[0] = training.profiles[0]
        for version in versions[1:]:
            version[:] = standard_profiles(list(periods.varied(rng).values()), scales, slice(None), np.float32)
        return training._replace(profiles=versions), validation

    def predict(self, columns: Mapping[str, Track], sites: Sequence[str], origins: Integers) -> Forecasts:
        """For one site at these ascending origins, or for a site an origin. It runs in double precision."""
        names, numbers = self.inputs(sites), self._numbers()
        tracks, scales = [columns[name] for name in names], [self.scales[name] for name in names]
        place, lookback = {name: column for column, name in enumerate(names)}, tracks[0].lookback
        covariates = [(place[name], columns[name].role) for name in self.covariates]
        which = np.broadcast_to(np.arange(len(sites)), len(origins))
        links = np.array([[place[name] for name in self.links[site]] for site in sites], int)[which]
        series, weights = np.array([numbers[site] for site in sites])[which], self._precise()
        start, bins, answers, usual = origins[0] - lookback + 1, _bins(tracks[0]), [], []
        grid = Grid.of(tracks, scales, self._measures_among(names), start, origins[-1] + 1)
        for some in (slice(at, at + _CHUNK) for at in range(0, len(origins), _CHUNK)):
            rows = Rows(which[some], origins[some] - start, links[some], np.zeros_like(which[some]))
            inputs, profile = self._inputs(grid, bins, rows, series[some], covariates)
            answers.append(linked.forward(weights, inputs))
            usual.append(profile)
        centre, spread, unit = np.array(scales)[which].T
        return Forecasts(
            np.concatenate(answers) * unit[:, None, None], (np.concatenate(usual).T * spread + centre).T, unit
        )

    def _inputs(
        self, grid: Grid, bins: Bins, rows: Rows, series: Integers, covariates: Sequence[tuple[int, str]]
    ) -> tuple[linked.Inputs, Floats]:
        *given, usual = cut(grid, bins, rows, covariates)
        seen = sequences(self.view, window(grid, bins, rows)[0].astype(float))
        every = np.broadcast_to(seen, (len(seen), len(self.view.members), seen.shape[2]))
        return linked.Inputs(series, every, *given), usual

    def _precise(self) -> dict[str, Floats]:
        return {name: own if name in linked.OF_SERIES else own.astype(float) for name, own in self.weights.items()}

    def _numbers(self) -> dict[str, int]:
        return {site: number for number, site in enumerate(self.links)}

    def state(self) -> dict[str, Any]:
        return {
            "columns": list(self.scales),
            "scales": np.array(list(self.scales.values())),
            "sites": list(self.links),
            "links": list(self.links.values()),
            "covariates": self.covariates,
            "lstm": self.lstm,
            "weights": self.weights,
            "curve": self.curve,
        }

    def restore(self, state: dict[str, Any], trusted: Sequence[Any]) -> None:
        self.scales = {name: Scale(*own) for name, own in zip(state["columns"], state["scales"].tolist(), strict=True)}
        self.links = dict(zip(state["sites"], state["links"], strict=True))
        self.covariates, self.lstm = state["covariates"], state["lstm"]
        self.weights, self.curve = state["weights"], state["curve"]


def _bins(track: Track) -> Bins:
    return Bins.of(track.lookback, track.horizon, track.beyond)
