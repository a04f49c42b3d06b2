"""Make the benchmarks' data files from their public sources.

    python scripts/make_data.py --out data                       # all of them
    python scripts/make_data.py prague.csv pems08 --out data     # the suffix is optional
    python scripts/make_data.py --list

Source files are kept as DOWNLOADS/owner/repository/path, and one that is already there is not fetched. A warning says
when a result differs from the data that the benchmarks were run on. Most sources state no licence: do not pass them on.
"""

import argparse
import hashlib
import sys
import urllib.request
from collections.abc import Sequence
from http.client import HTTPException
from pathlib import Path

import pandas as pd
from benchmarks.sources import DATA_SETS, DataSet, SourceFile


class SourceError(Exception):
    """A source file could not be fetched or read."""


def fetch(file: SourceFile, downloads: Path) -> Path:
    """The local copy of a source file, downloaded if it is not there yet."""
    path = downloads / file.repository / file.path
    if not path.exists():
        partial = path.with_name(f"{path.name}.part")
        try:
            with urllib.request.urlopen(file.url, timeout=60) as response:
                content = response.read()
            path.parent.mkdir(parents=True, exist_ok=True)
            partial.write_bytes(content)
            partial.replace(path)
        except (OSError, HTTPException) as error:
            raise SourceError(f"could not download {file.url} to {path} ({error})") from error
    return path


def build(data_set: DataSet, downloads: Path) -> pd.DataFrame | bytes:
    """A data set's table for a Parquet file, or its bytes for a CSV file."""
    parts = []
    for file in data_set.files:
        path = fetch(file, downloads)
        try:
            parts.append(data_set.read(path))
        except Exception as error:  # the parsers raise many kinds, depending on how a file is damaged
            problem = f"{type(error).__name__}: {error}"
            raise SourceError(f"{path} has the wrong layout ({problem}); delete it to fetch {file.url}") from error
    return data_set.join(parts)


def checksum(data: pd.DataFrame | bytes) -> str:
    """A short hash. A table's covers its names, stamps and values, as Parquet's bytes vary between versions."""
    if isinstance(data, pd.DataFrame):
        stamps = data.index.to_numpy("datetime64[s]").astype("<i8")
        data = ",".join(data.columns).encode() + stamps.tobytes() + data.fillna(-1).to_numpy("<f4").tobytes()
    return hashlib.sha256(data).hexdigest()[:12]


def make(name: str, out: Path, downloads: Path) -> None:
    """Write one data set into the folder `out`."""
    data = build(DATA_SETS[name], downloads)
    out.mkdir(parents=True, exist_ok=True)
    if isinstance(data, bytes):
        (out / name).write_bytes(data)
    else:
        data.rename_axis("timestamp").to_parquet(out / name)
    print(f"made {out / name}")
    if checksum(data) != DATA_SETS[name].checksum:
        print(f"warning: {name} differs from the data that the benchmarks were run on", file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("names", nargs="*", metavar="NAME", help="the files to make (default: all)")
    parser.add_argument("--out", type=Path, default=Path("data"), help="where to write them (default: data)")
    parser.add_argument("--downloads", type=Path, help="where source files are kept (default: OUT/downloads)")
    parser.add_argument("--list", action="store_true", help="print each name with its sources, and make nothing")
    args = parser.parse_args(argv)
    known = {spelling: name for name in DATA_SETS for spelling in (name, Path(name).stem)}
    if unknown := [name for name in args.names if name not in known]:
        parser.error(f"no data set is called {', '.join(unknown)}; choose from {', '.join(DATA_SETS)}")
    failed = False
    for name in [known[name] for name in args.names] or DATA_SETS:
        if args.list:
            files = DATA_SETS[name].files
            print(f"{name}: {files[0].repository}", *(file.url for file in files), sep="\n  ")
            continue
        try:
            make(name, args.out, args.downloads or args.out / "downloads")
        except (SourceError, OSError) as error:
            print(f"error: {name}:", *str(error).split(), file=sys.stderr)
            failed = True
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
