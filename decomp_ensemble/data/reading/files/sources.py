"""From paths to the bytes of each data file: folders listed, archives opened, and the kind told from the content."""

import bz2
import gzip
import io
import lzma
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePath
from typing import Any, NamedTuple

import pyarrow

from ....errors import InputError, explained
from .. import limits
from ..options import Context

_DECOMPRESSORS: dict[str, Callable[[io.BytesIO], Any]] = {
    "gzip": gzip.open,
    "bzip2": bz2.open,
    "xz": lzma.open,
    "zstd": lambda packed: pyarrow.CompressedInputStream(packed, "zstd"),
}
# By their first bytes. The libraries for this know no Parquet, NumPy or HDF5, and take some headers for programs.
_KINDS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d",
    "xz": rb"\xfd7zXZ",
    "zstd": rb"\x28\xb5\x2f\xfd",
    "zip": rb"PK\x03\x04",
    "parquet": rb"PAR1",
    "array": rb"\x93NUMPY",
    "xls": rb"\xd0\xcf\x11\xe0",
    "hdf": rb"\x89HDF",
    "tar": rb".{257}ustar",
    "7-Zip": rb"7z\xbc",
    "RAR": rb"Rar!",
    "PDF": rb"%PDF-",
    "SQLite": rb"SQLite format",
    "Feather": rb"ARROW1\x00|FEA1\x00",
    "pickle": rb"\x80[\x02-\x05]",
    "MATLAB": rb"MATLAB \d\.\d MAT",
    "NetCDF": rb"CDF[\x01\x02\x05]",
    "GRIB": rb"GRIB.{3}[\x01\x02]",
    "R data": rb"RD[AX][23]\n|X\n\x00\x00\x00[\x02\x03]",
    "Stata": rb"<stata_dta>",
    "SPSS": rb"\$FL[23]@",
    "Avro": rb"Obj\x01",
    "DuckDB": rb".{8}DUCK[^A-Za-z ]",
    "Access": rb"\x00\x01\x00\x00Standard (Jet|ACE)",
    "picture": rb"\x89PNG|\xff\xd8\xff",
}
_DOCUMENTS = {".md", ".pdf", ".doc", ".docx", ".html", ".json", ".yaml", ".yml", ".png", ".jpg", ".log", ".py", ".ini"}
_DEEPEST = 4  # archives within archives
_MOST_RATIO, _ALWAYS_ALLOWED = 100, 2**27  # real data packs about tenfold


class Source(NamedTuple):
    name: str
    kind: str  # text, xlsx, xls, parquet, hdf or array; or the name of one that is not read
    content: bytes


def open_sources(paths: Sequence[Path], context: Context) -> Iterator[Source]:
    files = [file for path in paths for file in _listed(path, context)]
    size = sum(file.stat().st_size for file in files)
    if size > limits.MOST_BYTES:
        raise InputError(f"The data has {size:,} bytes, and the limit is {limits.MOST_BYTES:,}. Read a part of it.")
    unpacker = _Unpacker(context, min(limits.MOST_BYTES, max(_ALWAYS_ALLOWED, _MOST_RATIO * size)))
    for file in files:
        with explained(f"{file} cannot be read", "If it is cut short, fetch it again."):
            sources = list(unpacker.sources(str(file), file.read_bytes()))
        yield from sources


def _listed(path: Path, context: Context) -> list[Path]:
    if not path.exists():
        raise InputError(f"There is no file {path}.")
    if not path.is_dir():
        return [path]
    files = [file for file in sorted(path.rglob("*")) if file.is_file() and _is_data(file.relative_to(path), context)]
    if not files:
        raise InputError(f"The folder {path} holds no data files.")
    return files


def _is_data(name: PurePath, context: Context) -> bool:
    if any(part.startswith((".", "~$", "__MACOSX")) for part in name.parts) or name.name in ("Thumbs.db", "_SUCCESS"):
        return False
    if name.suffix.lower() in _DOCUMENTS or name.stem.lower() in ("readme", "license", "licence", "notes"):
        context.note(f"Passed over {name}, which is a document.")
        return False
    return True


class _Unpacker:
    def __init__(self, context: Context, limit: int) -> None:
        self.context, self.limit, self.left = context, limit, limit

    def sources(self, name: str, content: bytes, depth: int = 0) -> Iterator[Source]:
        if depth > _DEEPEST:
            raise InputError(f"{name} is packed more than {_DEEPEST} times over. Unpack it first.")
        kind = next((kind for kind, start in _KINDS.items() if re.match(start, content, re.DOTALL)), "text")
        if kind in _DECOMPRESSORS:
            yield from self.sources(name, self._drained(name, _DECOMPRESSORS[kind](io.BytesIO(content))), depth + 1)
        elif kind in ("zip", "tar"):
            sizes, read = _members(kind, io.BytesIO(content))
            self._spend(name, sum(sizes.values()))
            if kind == "zip" and (whole := _one_file(list(sizes))):
                yield Source(name, whole, content)
                return
            for member in sorted(sizes) if kind == "zip" else sizes:
                if _is_data(PurePath(member), self.context):
                    yield from self.sources(f"{name}/{member}", read(member), depth + 1)
        else:
            yield Source(name, kind, content)

    def _drained(self, name: str, stream: Any) -> bytes:
        chunks = []
        while chunk := stream.read(2**24):
            self._spend(name, len(chunk))
            chunks.append(chunk)
        return b"".join(chunks)

    def _spend(self, name: str, size: int) -> None:
        self.left -= size
        if self.left < 0:
            raise InputError(
                f"{name} is over {self.limit:,} bytes when decompressed, which is the limit for a file of its size. "
                "Unpack it, and read a part of it."
            )


def _members(kind: str, stream: io.BytesIO) -> tuple[dict[str, int], Callable[[str], bytes]]:
    """An archive's files with their sizes, and what reads one."""
    if kind == "zip":
        archive = zipfile.ZipFile(stream)
        return {member.filename: member.file_size for member in archive.infolist() if not member.is_dir()}, archive.read
    tar: Any = tarfile.TarFile(fileobj=stream)
    return {member.name: member.size for member in tar if member.isfile()}, lambda name: tar.extractfile(name).read()


def _one_file(members: list[str]) -> str | None:
    """The kind of a zip file that is no folder of others."""
    if "mimetype" in members or "[Content_Types].xml" in members:
        return "xlsx" if "xl/workbook.xml" in members else "office document"
    return "array" if all(member.endswith(".npy") for member in members) else None
