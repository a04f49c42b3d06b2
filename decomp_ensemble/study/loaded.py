"""A study's folder as frames. Nothing is trained, and no code of the user's is run."""

import os
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError, listing, suggestion
from ..settings.schema import CAUSAL
from ..storage.files import read_csv
from .datasets import folder_of, stacked
from .folder import StudyFolder
from .labels import with_distinct_variants, with_labels
from .results import Results
from .runs import AXES, Plan, Study
from .scoring import MEAN

_TEXT = ["dataset", "site", *AXES[:-1], "variant", "learners", "label", "model", "component", "made_of"]
_TEXT += ["warning", "run", "error"]


class StudyResults:
    """A study's results, as `run_study` and `load_study` give them.

    Args:
        folder: The study's folder.
        every_run: As for `load_study`.

    Example:
        >>> from decomp_ensemble import load_study
        >>> study = load_study("runs/mine")  # doctest: +SKIP
        >>> study.results.groupby("label")["rmse"].mean()  # doctest: +SKIP
    """

    def __init__(self, folder: Path, every_run: bool = False) -> None:
        self.folder, self._every_run = folder, every_run

    def __repr__(self) -> str:
        return f"StudyResults({str(self.folder)!r})"

    @cached_property
    def results(self) -> pd.DataFrame:
        """A row for each run: its axes, its `label` in the tables, and its scores."""
        frame = self._frame("results", "runs")
        if "label" not in frame:
            labels = {run.key: run.label for run in self._stored.plan.runs}
            frame["label"] = frame["run"].map(self._runs.key_of).map(labels).fillna("")
        return frame

    @cached_property
    def steps(self) -> pd.DataFrame:
        """The errors at each step ahead and over all (`mean`), for each model and its baselines."""
        frame = self._frame("steps", "steps")
        return frame.assign(step=[step if step == MEAN else int(step) for step in frame["step"]])

    @cached_property
    def components(self) -> pd.DataFrame:
        """A row for each run and component."""
        return self._frame("components", "components")

    @property
    def summary(self) -> str:
        """The conclusion and the main tables, as the command prints them. An earlier release kept none."""
        return path.read_text("utf-8") if (path := self.folder / "summary.txt").exists() else ""

    def forecasts(self, **axes: Any) -> pd.DataFrame:
        """Give one run's forecasts of the test period.

        Args:
            **axes: Values of any columns of `results` that pick the run, such as `variant="Mine", seed=1`. The protocol
                is `causal` unless another is named.

        Returns:
            A row for each `origin`, with the `actual`, the `forecast` and its interval, and the columns `member:<name>`
            and `baseline:<name>`. Runs of format 4 and earlier lack most of those two kinds.

        Raises:
            InputError: Unless exactly one finished run has these values.

        Example:
            >>> from decomp_ensemble import load_study
            >>> load_study("runs/mine").forecasts(variant="Mine", seed=1)  # doctest: +SKIP
        """
        folder, key = self._picked(axes)
        return folder.predictions(key)

    def curves(self, **axes: Any) -> pd.DataFrame:
        """Give one run's learning curves.

        Args:
            **axes: As for `forecasts`.

        Returns:
            The `train_loss` and `val_loss` for each `member` and `epoch`, from the untrained network's 0. Members that
            learn from one loss are called `all`.

        Example:
            >>> from decomp_ensemble import load_study
            >>> load_study("runs/mine").curves(variant="Mine", seed=1)  # doctest: +SKIP
        """
        folder, key = self._picked(axes)
        curves = folder.records[key].get("curves", {})
        rows = [(name, epoch, *losses) for name, curve in curves.items() for epoch, losses in enumerate(curve)]
        return pd.DataFrame(rows, columns=["member", "epoch", "train_loss", "val_loss"])

    def _picked(self, axes: dict[str, Any]) -> tuple[StudyFolder, str]:
        rows = self.results
        for name, value in axes.items():
            if (column := name if name in rows else name.replace("__", ".")) not in rows:
                raise InputError(f"The results have no column {name!r}. {suggestion(name, rows.columns)}")
            if not (chosen := rows[column].astype(str).eq(str(value)) | rows[column].isin([value])).any():
                raise InputError(f"No such run has {name}={value!r}. There are {listing(rows[column].unique(), 20)}.")
            rows = rows[chosen]
        if (causal := rows["protocol"] == CAUSAL).any():
            rows = rows[causal]
        if len(rows) > 1:
            axis_names = [name for name in ("dataset", "site", "variant", *AXES, "label") if name in rows]
            varied = [name for name in axis_names if rows[name].nunique() > 1] or ["run"]
            raise InputError(f"{len(rows)} runs have these values. They differ in {listing(varied, 10)}.")
        row = rows.iloc[0]
        folder = (self._datasets[row["dataset"]] if self._datasets else self)._runs
        if not (key := folder.key_of(row["run"])):
            raise InputError(f"That run is not in the folder: {row['error'] or 'its forecasts were made elsewhere.'}")
        return folder, key

    @cached_property
    def _runs(self) -> StudyFolder:
        return StudyFolder(self.folder)

    @cached_property
    def _datasets(self) -> dict[str, "StudyResults"]:
        if (listed := self.folder / "results.csv").exists():
            names = list(dict.fromkeys(_read(listed).get("dataset", ())))
            return {name: StudyResults(self.folder / folder_of(name), self._every_run) for name in names}
        return {path.name[:-9]: StudyResults(path, self._every_run) for path in sorted(self.folder.glob("datasets/*"))}

    def _frame(self, name: str, attribute: str) -> pd.DataFrame:
        if self._datasets:
            return stacked({dataset: getattr(study, name) for dataset, study in self._datasets.items()})
        if (path := self.folder / f"{name}.csv").exists() and path.stat().st_size > 1 and not self._every_run:
            return _read(path)
        return getattr(self._stored, attribute)

    @cached_property
    def _stored(self) -> Results:
        """The stored runs, under the names that the latest grid gave them."""
        runs, path = dict(self._runs.runs), self.folder / "results.csv"
        listed = _read(path)[["run", "variant"]].itertuples(index=False) if path.exists() else ()
        named = {
            key: replace(runs[key], variant=variant) for name, variant in listed if (key := self._runs.key_of(name))
        }
        runs = named | {key: run for key, run in runs.items() if key not in named and (self._every_run or not named)}
        if not runs:
            raise InputError(f"{self.folder} holds no finished run.")
        return Results(Plan(Study(), with_labels(with_distinct_variants(runs.values()), ()), {}, []), self._runs, {})


def _read(path: Path) -> pd.DataFrame:
    with suppress(ValueError):
        if set(AXES) <= set(frame := read_csv(path, _TEXT)):
            return frame
    raise InputError(f"{path} is no longer as the study wrote it. Move it away, or run the study's command again.")


def load_study(folder: str | os.PathLike[str], *, every_run: bool = False) -> StudyResults:
    """Open a study's folder of any release, without training anything.

    Args:
        folder: The folder.
        every_run: Whether to give every run that it stores. Otherwise they are those of the last study to end there.

    Returns:
        The frames `results`, `steps` and `components`, and each run's forecasts.

    Raises:
        InputError: If the folder holds no study.

    Example:
        >>> from decomp_ensemble import load_study
        >>> load_study("runs/mine").results  # doctest: +SKIP
    """
    path = Path(folder).expanduser()
    if not any((path / name).exists() for name in ("runs", "datasets", "results.csv")):
        raise InputError(f"{path} is not a study's folder: it has no runs.")
    return StudyResults(path, every_run)
