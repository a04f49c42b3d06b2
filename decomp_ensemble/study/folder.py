"""The study folder: a Parquet file for each finished run, holding its predictions and, as metadata, its record."""

import io
import json
import logging
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ..errors import InputError
from ..runtime.files import json_text, write_atomically
from ..settings.formats import AS_IN_FORMAT_1
from ..settings.schema import Settings
from ..validation import flattened, merged, validated
from .plan import Run

log = logging.getLogger(__name__)

FORMAT = 3

Record = dict[str, Any]

_METADATA = b"decomp_ensemble"


class StudyFolder:
    """defaults: settings to put beneath a config's, so that a study goes on under the defaults that it began with."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.records: dict[str, Record] = {}
        self._files: dict[str, Path] = {}
        self.defaults: dict[str, Any] = {}
        for file in sorted((path / "runs").glob("*.parquet")):
            try:
                record = json.loads(pq.read_table(file, page_checksum_verification=True).schema.metadata[_METADATA])
                if record["format"] > FORMAT:
                    raise InputError(f"{file} was written by a newer release. Upgrade decomp-ensemble.")
                # The key is worked out afresh, so that it allows for settings that were added since.
                settings = validated(Settings, merged(AS_IN_FORMAT_1, record["settings"]))
                key = Run(record["site"], record["data"], settings).key
            except InputError:
                raise
            except (OSError, ValueError, LookupError, TypeError):
                log.warning("%s is damaged, so it does not count as a finished run.", file)
            else:
                self.records[key], self._files[key] = record, file
                stored = flattened(record["settings"])
                self.defaults |= {name: old for name, old in AS_IN_FORMAT_1.items() if name not in stored}
                self.defaults |= {"training": "joint"} if record["format"] < 3 else {}

    def add(self, run: Run, record: Record, predictions: pd.DataFrame) -> None:
        identity = {"format": FORMAT, "site": run.site, "data": run.data}
        text = json_text(identity | {"settings": run.settings.model_dump(mode="json")} | record)
        table, content = pa.Table.from_pandas(predictions, preserve_index=False), io.BytesIO()
        table = table.replace_schema_metadata(table.schema.metadata | {_METADATA: text.encode()})
        pq.write_table(table, content, write_page_checksum=True)
        file = self.path / "runs" / f"{run.key}.parquet"
        write_atomically(file, content.getvalue())
        self.records[run.key], self._files[run.key] = json.loads(text), file

    def predictions(self, key: str) -> pd.DataFrame:
        return pd.read_parquet(self._files[key])
