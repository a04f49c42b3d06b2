"""The paper's experiment, with the journeys split by time: fit the pool, select on validation, score on the rest."""

import logging
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ...combine import Selection
from ...combine.fusion import r2
from ...errors import InputError
from ...evaluate.significance import ranking
from ...learners.regressors import Regressor, fit_all
from ...report.plots import new_figure
from ...report.sheets import Sheet
from ...report.study_plots import critical_differences
from .features import examples
from .model import DelayModel
from .records import Calls

log = logging.getLogger(__name__)

_SHARES = (0.7, 0.85)  # of the journeys: where validation starts, and where the test does
_SELECTIONS = {
    "msm1": ("msm1", None),
    **{f"msm2a_{measure}": ("msm2a", measure) for measure in ("correlation", "covariance", "disagreement")},
    "msm2b_cfd": ("msm2b", "cfd"),
}
_WEIGHTINGS = {"ae": "mean", "we": "r2"}
_LEAST_RUNS, _BLOCKS, _FOLLOWED = 10, 20, 1000


class Experiment:
    def __init__(self, calls: Calls, learners: Sequence[str], seed: int) -> None:
        self.calls, self.tally = calls.table, dict(calls.tally)
        inputs, self.actual = examples(self.calls, self.tally)
        journeys = pd.factorize(self.calls.loc[inputs.index, "rid"])[0]
        period = np.searchsorted(np.round(np.multiply(_SHARES, journeys.max(initial=0) + 1)), journeys, "right")
        training, self.validation, self.test = (inputs.index[period == number] for number in range(3))
        if min(map(len, (training, self.validation, self.test))) < _LEAST_RUNS:
            raise InputError(
                f"Only {len(inputs)} of {self.tally['runs between two calls']} runs between calls have all their "
                f"times. Training, validation and testing need {_LEAST_RUNS} each at least: supply more journeys."
            )
        log.info("Fitting %d learners to %s runs", len(learners), f"{len(training):,}")
        fitted = fit_all([Regressor(name, seed=seed) for name in learners], inputs.loc[training], self.actual[training])
        pool, later = dict(zip(learners, fitted, strict=True)), inputs.drop(training)
        self.members = pd.DataFrame({name: own.predict(later) for name, own in pool.items()}, later.index)
        self.selections = {
            f"{name}_{suffix}": Selection(method, weighting, measure).fit(*self._rows(self.validation))
            for name, (method, measure) in _SELECTIONS.items()
            for suffix, weighting in _WEIGHTINGS.items()
        }
        members = self.members.loc[self.test]
        selected = {name: own.predict(members) for name, own in self.selections.items()}
        self.forecasts = members.assign(**selected)
        self.forecasts.insert(0, "carried_forward", inputs["departure_delay"])
        self.model = DelayModel._of(pool, self.selections["msm1_we"], self.calls.loc[: training[-1]])

    def introduction(self) -> str:
        starts = [self.calls.at[rows[0], "day"].date() for rows in (self.validation, self.test)]
        return (
            "The arrival delay at the next stop, in minutes, predicted as a train leaves. Members are selected on "
            f"journeys from {starts[0]}, and scored on {len(self.test):,} runs from {starts[1]}."
        )

    def sheets(self) -> Iterator[Sheet]:
        actual, names = self.actual[self.test], self.members.columns
        errors = self.forecasts.sub(actual, axis="index")
        scores = {"r2": r2(self.forecasts.to_numpy(), actual.to_numpy()), "mae": errors.abs().mean().to_numpy()}
        note = "Suffix ae: the plain mean of the selected members. we: weighted by R². The saved model is msm1_we."
        yield Sheet("results", "Scores", note, pd.DataFrame({"model": errors.columns, **scores}), 4)
        chosen = [(name, ", ".join(names[own.members_])) for name, own in self.selections.items()]
        yield Sheet("selected", "Selected members", "", pd.DataFrame(chosen, columns=["model", "members"]))
        yield self._size_sheet()
        yield self._rank_sheet(errors)
        yield self._journey_sheet()
        yield Sheet("cleaning", "Cleaning", "", pd.DataFrame(self.tally.items(), columns=["what", "count"]))

    def _rows(self, rows: pd.Index) -> tuple[pd.DataFrame, pd.Series]:
        return self.members.loc[rows], self.actual[rows]

    def _size_sheet(self) -> Sheet:
        curves = pd.concat(
            own.curve(*self._rows(rows)).assign(model=name, period=period)
            for name, own in self.selections.items()
            for period, rows in (("validation", self.validation), ("test", self.test))
        )
        note = "Of the plain means. A ring marks the size chosen on validation. Correlation and covariance rank alike."
        table = curves[["model", "period", "size", "r2", "mae", "selected"]]
        return Sheet("size_curves", "Accuracy against size", note, table, 4, figure=_size_curves(curves), folded=True)

    def _rank_sheet(self, errors: pd.DataFrame) -> Sheet:
        rivals = ["carried_forward", "random_forest", "xgboost", "msm1_we", *(f"{name}_ae" for name in _SELECTIONS)]
        blocks = np.arange(len(errors)) * min(_BLOCKS, len(errors)) // len(errors)
        found = ranking((errors.filter(rivals) ** 2).groupby(blocks).mean() ** 0.5)
        table = pd.DataFrame({"mean rank": found.ranks, "Wilcoxon p against the best": found.wilcoxon})
        note = (
            f"By RMSE over {blocks[-1] + 1} consecutive blocks of the test period; Friedman p = {found.friedman:.2g}. "
            "A bar joins models that the Nemenyi test cannot tell apart at 5%."
        )
        table = table.loc[found.ranks.index].rename_axis("model").reset_index()
        figure = critical_differences(found, "Mean rank")
        return Sheet("critical_difference", "Critical differences", note, table, 3, figure=figure)

    def _journey_sheet(self) -> Sheet:
        """Each test journey is hidden from halfway on, and followed to its end."""
        rids = self.calls.loc[self.test, "rid"].unique()
        calls = self.calls[self.calls["rid"].isin(rids[:: -(-len(rids) // _FOLLOWED)])]
        journey, delays = calls.groupby("rid", sort=False), ["arrival_delay", "departure_delay"]
        hidden = calls.copy()
        hidden.loc[2 * journey.cumcount() >= journey["tpl"].transform("size"), delays] = np.nan
        known = hidden["departure_delay"].fillna(hidden["arrival_delay"]).groupby(calls["rid"]).ffill().fillna(0)
        ahead = self.model._remaining(hidden)
        guesses = pd.DataFrame({"mae": ahead["arrival_delay"], "carried_forward_mae": known[ahead.index]})
        errors = guesses.sub(calls["arrival_delay"], axis="index").abs().dropna().groupby(ahead["stops_ahead"])
        table = errors.mean().assign(arrivals=errors.size()).reset_index().astype({"stops_ahead": int})
        note = "From halfway along each test journey, with each prediction fed to the next."
        return Sheet("stops_ahead", "Following a journey", note, table)


def _size_curves(curves: pd.DataFrame) -> Figure:
    figure, axes = new_figure(2, 2, 6, sharex=True)
    for column, (period, rows) in enumerate(curves.groupby("period", sort=False)):
        for axis, measure, label in zip(axes[column::2], ("r2", "mae"), ("R²", "MAE, minutes"), strict=True):
            for name in _SELECTIONS:
                own = rows[rows["model"] == f"{name}_ae"]
                [line] = axis.plot(own["size"], own[measure], marker=".", label=name)
                kept = own[own["selected"]]
                axis.plot(kept["size"], kept[measure], "o", color=line.get_color(), fillstyle="none", markersize=10)
            axis.set_ylabel(f"{label} ({period})")
            axis.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes[2 + column].set_xlabel("members")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    return figure
