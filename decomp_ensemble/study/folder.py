"""The study folder: a Parquet file for each finished run, holding its predictions and, as metadata, its record."""

import io
import json
import logging
import shlex
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from ..settings.schema import Settings
from ..storage.files import json_text, write_atomically
from ..storage.migrations.settings import upgraded_settings
from ..validation import flattened, validated
from .runs import Run

log = logging.getLogger(__name__)

FORMAT = 5

Record = dict[str, Any]

_METADATA = b"decomp_ensemble"


class StudyFolder:
    """The finished runs in a study's folder.

    Attributes:
        records: Each run's record, by its key.
        runs: Likewise, the runs themselves.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.records: dict[str, Record] = {}
        self._files: dict[str, Path] = {}
        self._held: dict[str, pd.DataFrame] = {}
        self.runs: dict[str, Run] = {}
        for file in sorted((path / "runs").glob("*.parquet")):
            try:
                record = json.loads(pq.read_table(file, page_checksum_verification=True).schema.metadata[_METADATA])
                if record["format"] > FORMAT:
                    raise InputError(f"{file} was written by a newer release. Upgrade decomp-ensemble.")
                # The key is worked out afresh, so that it allows for settings that were added since.
                settings = validated(Settings, upgraded_settings(record["settings"], record["format"]))
                run = Run(record["site"], record["data"], settings, record.get("variant", ""), scope=_scope(record))
            except InputError:
                raise
            except (OSError, ValueError, LookupError, TypeError):
                log.warning("%s is damaged, so it does not count as a finished run.", file)
            else:
                self.runs[run.key], self.records[run.key], self._files[run.key] = run, record, file

    def earlier_runs_note(self, planned: Sequence[Run]) -> list[str]:
        """A note if runs of an earlier release are not among those planned, as its defaults may have been others."""
        keys, designs = {run.key for run in planned}, {run.settings for run in planned}
        if not (left := [self.runs[key] for key in self.runs.keys() - keys if self.records[key]["format"] < FORMAT]):
            return []
        stored, wanted = (
            [flattened(each.portable()) for each in group] for group in ({run.settings for run in left}, designs)
        )
        changes = (
            {name: value for name, value in old.items() if new.get(name) != value} for old in stored for new in wanted
        )
        nearest = {name: value for name, value in min(changes, key=len).items() if name not in ("seed", "combiner")}
        flags = " ".join(
            f"--set {shlex.quote(f'{name}={json.dumps(value)}')}" for name, value in sorted(nearest.items())
        )
        return [
            f"The folder also keeps {len(left)} of an earlier release's runs. They are not in "
            "this grid, perhaps since defaults have changed."
            + f" To go on with the nearest, add: {flags}"
            * bool(flags)
        ]

    def add(self, run: Run, record: Record, predictions: pd.DataFrame) -> None:
        identity = {"format": FORMAT, "site": run.site, "data": run.data, "scope": run.scope, "variant": run.variant}
        text = json_text(identity | {"settings": run.settings.model_dump(mode="json")} | record)
        table, content = pa.Table.from_pandas(predictions, preserve_index=False), io.BytesIO()
        table = table.replace_schema_metadata(table.schema.metadata | {_METADATA: text.encode()})
        pq.write_table(table, content, write_page_checksum=True)
        file = self.path / "runs" / f"{run.key}.parquet"
        write_atomically(file, content.getvalue())
        self.runs[run.key], self.records[run.key], self._files[run.key] = run, json.loads(text), file

    def hold(self, run: Run, record: Record, predictions: pd.DataFrame) -> None:
        """Keep a run in memory for this command, without storing it."""
        self.records[run.key], self._held[run.key] = record, predictions

    def key_of(self, name: str) -> str | None:
        """A stored run's key, from that or from the key that an earlier release gave it."""
        return (
            name if name in self.runs else next((key for key, file in self._files.items() if file.stem == name), None)
        )

    def predictions(self, key: str) -> pd.DataFrame:
        return self._held[key] if key in self._held else pd.read_parquet(self._files[key])


def _scope(record: Record) -> str:
    """Until format 5, groups were chosen in each window. Such a run does not stand for today's."""
    settings = record["settings"]
    method = settings["method"] if isinstance(settings["method"], dict) else {}
    grouped = settings["decomposition"].get("groups") or method.get("groups")
    return str(record.get("scope", "")) + "groups by window" * bool(record["format"] < 5 and grouped)
