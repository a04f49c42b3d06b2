"""A study's tables of errors: who is best, by how much, and whether it is significant."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from ...errors import InputError
from ...evaluate.leaks import explains_noise
from ...evaluate.significance import in_blocks, ranking, statistically_best
from ...members.sites import NAIVE
from ...settings.schema import CAUSAL
from ...study.plan import decomposes
from ...study.results import Results
from ...study.runs import NOISE_SITE
from ..combiners import cumulative_sheet, window_sheet
from ..members import TITLES, comparison_sheet
from ..sheets import Sheet
from . import plots as study_plots
from .models import CASE, Case

log = logging.getLogger(__name__)


_FEW_SITES = 6
_SCORED = "RMSE of the horizon's total for counts, or else of its mean, in the test period, as the mean over seeds."
_BOLD = f"{_SCORED} Bold: the least in its column and case, and any not significantly worse "
_BOLD += "(Diebold-Mariano, Holm-corrected, 5%). Only causal figures can be had in service."


def with_means(sheet: Sheet, runs: pd.DataFrame, means: pd.DataFrame, note: str | None = None) -> Sheet:
    """The sheet, with the `means` over sites as its summary for an article if there are many sites."""
    if (count := runs["site"].nunique()) <= _FEW_SITES:
        return replace(sheet, by_site=count > 1)
    note = f"{note or sheet.note} These are means over {count} sites: {sheet.name}.csv has each."
    return replace(sheet, by_site=True, summary=Sheet(sheet.name, sheet.title, note, means, sheet.digits))


def mean_table(rows: pd.DataFrame, index: list[str], columns: list[str], values: str) -> pd.DataFrame:
    """Means by `index` and `columns`, both in the order in which the study lists them."""
    labels = rows[columns].astype(str).agg(", ".join, axis="columns")
    means = rows.assign(column=labels).groupby([*index, "column"], sort=False)[values].mean().unstack()
    order = rows[index].drop_duplicates()
    return order.merge(means[labels.unique()].reset_index(), on=index).rename_axis(columns=None)


def comparable_runs(runs: pd.DataFrame, protocol: str) -> pd.DataFrame:
    """The runs under a protocol, with those that do not decompose: being causal, they join every comparison."""
    return runs[(runs["protocol"] == protocol) | ~runs["method"].map(decomposes).astype(bool)]


def error_sheets(results: Results, runs: pd.DataFrame) -> Iterator[Sheet]:
    """The RMSE at each site. A grid of methods and combiners gets the two tables of Zhu et al. for that."""
    plain = runs[runs["combiner"].isin(["sum", "mean"])]
    decomposed = runs[runs["method"].map(decomposes).astype(bool)]
    shown, grid = pd.Index([]), results.plan.study.grid
    if all(len(grid.get(axis, ())) > 1 for axis in ("method", "combiner")):
        if plain["method"].nunique() > 1:
            yield _comparison(results, plain, "methods", "Methods with their plain sum or mean (Table 2 of Zhu et al.)")
            shown = plain.index
        if decomposed["combiner"].nunique() > 1:
            yield _comparison(results, decomposed, "combiners", "Decompositions by combiner (Table 3 of Zhu et al.)")
            shown = shown.union(decomposed.index)
    if len(shown) < len(runs) and len(runs := runs[runs["site"] != NOISE_SITE]) and runs["site"].nunique() > 1:
        yield _comparison(results, runs, "sites", "RMSE by site")


def _comparison(results: Results, runs: pd.DataFrame, name: str, title: str) -> Sheet:
    runs = pd.concat(case for _, case in runs.groupby(CASE[::-1], sort=False))
    by_site = pd.concat(site_runs for _, site_runs in runs.groupby("site", sort=False))
    columns = (by_site["site"] + ", " + by_site["protocol"]).unique()
    table = mean_table(runs, [*CASE, "model"], ["site", "protocol"], "rmse")[[*CASE, "model", *columns]]
    number = {key: row for row, key in enumerate(table[[*CASE, "model"]].itertuples(index=False, name=None))}
    bold = set()
    for (site, *case), case_runs in runs.groupby(["site", *CASE]):
        losses = {
            key: results.losses(seeds).mean(axis="columns") for key, seeds in case_runs.groupby(["model", "protocol"])
        }
        for protocol in case_runs["protocol"].unique():
            entries = dict(comparable_runs(case_runs, protocol)[["model", "protocol"]].itertuples(index=False))
            common = pd.DataFrame({model: losses[model, used] for model, used in entries.items()}).dropna()
            best = statistically_best(common, results.overlap(case_runs)) if len(common) > 1 else []
            bold |= {(number[*case, model], f"{site}, {protocol}") for model in best if entries[model] == protocol}
    means = mean_table(runs.assign(measure="RMSE"), [*CASE, "model"], ["measure", "protocol"], "rmse")
    return with_means(Sheet(name, title, _BOLD, table, bold=bold), runs, means, _SCORED)


def member_sheets(results: Results, runs: pd.DataFrame) -> Iterator[Sheet]:
    """Where learners are mixed, each member beside the combiners. Elsewhere, only the errors around events."""
    keys, tables = ["site", *CASE, "method", "learners", "variant", "protocol"], []
    mixed = results.several_learners(runs)
    for key, group in runs[mixed].groupby([*keys, "seed"], sort=False):
        tables.append(results.compared(group).assign(**dict(zip(keys, key, strict=False))))
    if tables:
        table = pd.concat(tables).groupby([*keys, "model", "kind"], sort=False).mean().reset_index()
        yield comparison_sheet(table.drop(columns=[key for key in keys[1:] if table[key].nunique() == 1]))
    if results.events and not mixed.all():
        columns = [f"rmse_{period}" for period in results.events.periods]
        table = runs[~mixed].groupby(["site", *CASE, "model", "protocol"], sort=False)[columns].mean()
        yield Sheet("events", "Events", _SCORED, table.rename(columns=TITLES).reset_index())


def combiner_sheets(results: Results, runs: pd.DataFrame) -> Iterator[Sheet]:
    """Where learners are mixed and the study asks for windows, the combiners of each case at its first seed."""
    if not (count := results.plan.study.windows):
        return
    runs, keys = runs[results.several_learners(runs)], ["site", *CASE, "method", "learners", "variant", "protocol"]
    if runs.empty:
        log.warning("windows compares the combiners of several learners, and no run has several.")
    varied = [key for key in keys if runs[key].nunique() > 1]
    for number, (_, group) in enumerate(runs[runs["seed"] == runs["seed"].min()].groupby(keys, sort=False), 1):
        suffix, case = (f"_{number}", f": {', '.join(group[varied].iloc[0])}") if varied else ("", "")
        log.info("Comparing the combiners in %d windows%s", count, case)
        try:
            yield window_sheet(results.in_windows(group, count), suffix, case)
        except InputError as error:
            log.warning("The random windows are left out. %s", error)
        yield cumulative_sheet(*results.forecasts(group)[1:], suffix, case)


def relative_sheets(runs: pd.DataFrame, label: str) -> Iterator[Sheet]:
    """Errors as ratios to those of the model with this `label`, which can be averaged over sites."""
    runs, keys = runs[runs["site"] != NOISE_SITE], ["site", *CASE]
    runs = runs.assign(best_simple_rule_rmse=runs.reindex(columns=[f"{name}_rmse" for name in NAIVE]).min(axis=1))
    if len(chosen := runs[(runs["model"] == label) & (runs["protocol"] == CAUSAL)]):
        reference, against = runs.join(chosen.groupby(keys)["rmse"].mean().rename("chosen"), keys)["chosen"], label
    else:
        reference, against = runs["best_simple_rule_rmse"], "the best simple rule"
    runs = runs.assign(ratio=runs["rmse"] / reference).dropna(subset="ratio")
    baselines = [
        runs.assign(model=name.replace("_", " "), protocol=CAUSAL, ratio=runs[f"{name}_rmse"] / reference)
        for name in ("best_simple_rule", "linear_base")
    ]
    runs = pd.concat([runs, *baselines], ignore_index=True)
    for axis in CASE:
        if runs[axis].nunique() > 1:
            table = mean_table(runs, ["model"], ["protocol", axis], "ratio")
            note = f"The horizon's RMSE as a ratio to that of {against} in the same case, averaged over all else."
            figure = study_plots.sensitivity(
                runs, axis, "RMSE / that of the " + ("reference" if against == label else "best simple rule")
            )
            yield Sheet(f"{axis}_sensitivity", f"Sensitivity to the {axis}", note, table, 3, figure=figure)


def rank_sheets(cases: Sequence[Case], overlap: int) -> Iterator[Sheet]:
    """Sites, lookbacks and horizons share their days, so they are no independent cases. Blocks of time are."""
    pooled = defaultdict(list)
    for case in cases:
        for number, entry in enumerate(case.models):
            if entry.protocol == CAUSAL:
                pooled[entry.label].append(case.losses[number])
    most = max(map(len, pooled.values()), default=0)
    means = {
        label: pd.concat(each, axis="columns", sort=True).dropna().mean(axis="columns")
        for label, each in pooled.items()
        if len(each) == most
    }
    errors = in_blocks(pd.DataFrame(means).dropna().sort_index(), overlap) ** 0.5
    if min(errors.shape) >= 3:
        text = f"By the horizon's RMSE over all sites and cases, in {len(errors)} consecutive blocks of the test period"
        yield rank_sheet("ranks", "Ranks of the causal models", text, errors)


def rank_sheet(name: str, title: str, cases: str, errors: pd.DataFrame) -> Sheet:
    """Mean ranks and their tests, from `errors` (case, model). `cases` describes the cases, for the note."""
    result = ranking(errors)
    table = pd.DataFrame({"mean rank": result.ranks, "Wilcoxon p against the best": result.wilcoxon})
    note = (
        f"{cases}; Friedman p = {result.friedman:.2g}. Wilcoxon p-values are Holm-corrected. A bar joins models that "
        "the Nemenyi test cannot tell apart at 5%."
    )
    table = table.loc[result.ranks.index].rename_axis("model").reset_index()
    return Sheet(name, title, note, table, 3, figure=study_plots.critical_differences(result, title))


def audit_sheets(runs: pd.DataFrame) -> Iterator[Sheet]:
    noise, index = runs[runs["site"] == NOISE_SITE], [*CASE, "model", "protocol"]
    if len(noise):
        runs = pd.concat(group for _, group in runs.groupby([*CASE, "model"], sort=False))
        means = noise.groupby(index)[["r2", "origins", "horizon_steps"]].mean()
        verdicts = ["sees the future" if explains_noise(*row) else "passes" for row in means.itertuples(index=False)]
        audit = pd.DataFrame({"R² on the noise": means["r2"], "verdict": verdicts})
        table = mean_table(runs, index, ["site"], "rmse").join(audit, index).fillna({"verdict": ""})
        note = "The horizon's RMSE by site. White noise cannot be forecast, so an R² beyond chance there is a leak."
        yield Sheet("leak_audit", "Leak audit", note, table)
