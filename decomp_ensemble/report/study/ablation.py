"""What each part of a decomposition is worth: against the full model, and against as many members on the raw window."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...evaluate.significance import ALPHA, Ratio, holm
from ...settings.schema import CAUSAL
from ...study.plan import decomposes
from ..sheets import Sheet, digits_for
from . import plots as study_plots
from .models import Case, Entry, change_text

_FULL, _CONTROL = "against the full model", "against its control"
_NAMED = 6  # models, in the conclusion
_ONE_SEED = "The ablation gives no verdicts, since one seed cannot show the luck of training."
_BOUNDS = ("ratio", "low", "high")


def verdicts(ratios: pd.DataFrame) -> pd.Series:
    """Whether each of these `Ratio`s differs from 1, allowing for their number."""
    words = np.select([holm(ratios["p_value"]) < ALPHA], [np.where(ratios["ratio"] < 1, "better", "worse")], "unclear")
    return pd.Series(words, ratios.index).where(ratios["p_value"].notna(), "")


def _named(labels: list[str]) -> str:
    """The start of a sentence about these models."""
    shown = ", ".join(f"\u201c{label}\u201d" for label in labels[:_NAMED])
    return shown + f" and {len(labels) - _NAMED} more" * (len(labels) > _NAMED) + (" are" if len(labels) > 1 else " is")


class Ablation:
    """One case's decompositions. With `ablation`, those are the reference and what was made of it."""

    def __init__(self, case: Case) -> None:
        results, self.case = case.results, case
        by_key = {key: entry for entry in case.entries for key in entry.runs["run"]}
        self.full = case.reference if case.reference and decomposes(case.reference.runs["method"].iloc[0]) else None
        self.entries, rows, nothing = list[Entry](), [], Ratio(*[np.nan] * 4)
        for entry in case.entries:
            run = results.planned[entry.runs["run"].iloc[0]]
            twin = results.plan.study.ablation and entry.label == results.reference
            if run.settings.decomposes and not run.outside and (run.control or run.aside or twin):
                others = None if entry is self.full else self.full, by_key.get(run.control or "")
                self.entries.append(entry)
                rows.append([(other and entry.against(other)) or nothing for other in others])
        self.seeds = case.runs["seed"].nunique()
        self.ratios = {
            name: pd.DataFrame([row[at] for row in rows], columns=Ratio._fields, dtype=float).assign(
                verdict=verdicts if self.seeds > 1 else ""
            )
            for at, name in enumerate((_FULL, _CONTROL))
        }

    @property
    def compares(self) -> bool:
        return any(rows["ratio"].notna().any() for rows in self.ratios.values())

    def _name(self, entry: Entry) -> str:
        """What was made of the full model goes by its change alone."""
        return entry.label.replace(f"{self.full.label} without ", "without ") if self.full else entry.label

    def sheet(self, suffix: str) -> Sheet:
        names = [self._name(each) + f", {each.protocol}" * (each.protocol != CAUSAL) for each in self.entries]
        shown = {name: rows for name, rows in self.ratios.items() if rows["ratio"].notna().any()}
        table = pd.DataFrame({"model": names, "RMSE": [each.rmse for each in self.entries]})
        headings = {}
        for name, rows in shown.items():
            for column in (*_BOUNDS, *["verdict"] * (self.seeds > 1)):
                headings[key := f"full {column}" if name == _FULL else column] = name, column
                table[key] = rows[column]
        sites, seeds = self.case.runs["site"].nunique(), self.seeds
        note = (
            f"The RMSE of {self.case.results.scored}, and its ratio"
            + (f" to that of the full model, {self.full.label}, and" if self.full else "")
            + " to that of its control, which is as many members on the raw window. Below 1 is better. Each ratio is "
            + f"a geometric mean over {f'{sites} sites and ' * (sites > 1)}{seeds} seed{'s' * (seeds > 1)}. Its 95% "
            + "interval allows for the luck of the test period"
            + (" and of the seeds. Verdicts are Holm-corrected, at 5%." if seeds > 1 else ", but not of the seed.")
        )
        title = "Ablation" + f", lookback {self.case.axes['lookback']}, horizon {self.case.axes['horizon']}" * bool(
            suffix
        )
        figure, digits = study_plots.ratios(names, shown), {"RMSE": digits_for(table["RMSE"])}
        return Sheet(
            f"ablation{suffix}",
            title,
            note,
            table,
            3,
            figure=figure,
            column_digits=digits,
            headings=headings,
            figure_note="Ratios of the RMSE, with 95% intervals. Filled marks differ from 1 after Holm's correction.",
        )

    def conclusion(self) -> Iterator[str]:
        causal = np.array([each.protocol == CAUSAL for each in self.entries], np.bool_)
        labels, said = np.array(list(map(self._name, self.entries)), np.object_), [_ONE_SEED] * (self.seeds == 1)
        for name, rows in self.ratios.items():
            found = {word: list(labels[causal & (rows["verdict"] == word)]) for word in ("better", "worse", "unclear")}
            parts = [f"{_named(found[word])} {word}" for word in ("better", "worse") if found[word]]
            if unclear := len(found["unclear"]):
                subject = f"the other {unclear} are" if parts else "both are" if unclear == 2 else f"all {unclear} are"
                parts.append(f"{subject if unclear > 1 else _named(found['unclear'])} not clearly different")
            said += [f"{name.capitalize()}: {'; '.join(parts)}."] * bool(parts)
        for entry, row in zip(self.entries, self.ratios[_FULL].itertuples(index=False), strict=True):
            if entry.protocol == "lookahead" and not np.isnan(row.ratio):
                said.append(
                    f"With look-ahead, which no real forecast has, the RMSE would be {change_text(Ratio(*row[:4]))}."
                )
                break
        if said:
            yield " ".join(said)
