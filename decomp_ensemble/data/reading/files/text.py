"""Delimited text into cells: the encoding and the separator."""

import codecs
import io
import re

import chardet
import clevercsv
import pandas as pd

from ....errors import InputError, explained
from ..limits import check_size
from ..options import Context
from ..times.stamps import looks_dated

_LONGEST_LINE, _SAMPLE_LINES, _SAMPLE_WIDTH = 2**21, 100, 150  # letters, and those of each line that show the dialect
_NOT_TEXT = "This is not text, Excel, Parquet, HDF5 or a NumPy array. If it is text, set read.encoding."
_NO_TABLES = {  # by how they begin
    r"(?i)\s*<(!doctype html|html|table)": "a web page (HTML). If you meant to fetch data, the link gave a page",
    r"\s*<(\?xml|!--|[A-Za-z][\w:]*( [^<>]*)?>\s*<)": "XML, such as SUMO writes. Open it with pandas.read_xml",
    r'\s*((\[\s*)*\{\s*"[^"\n]*"\s*:|\[\s*\[)': "JSON. Open it with pandas.read_json",
    r"(?ims).*?^@(attribute|relation|problemname)": "an ARFF, .ts or .tsf file. Open it with pandas.read_csv",
    r"(?:[^\t;|,\n]{0,99}\d{30}[^\t;|,\n]*\n){2}": "fields of fixed widths. Open it with pandas.read_fwf",
}


def _decoded(content: bytes, context: Context) -> str:
    encoding = context.infer("encoding", context.given.encoding or _encoding(content, context))
    with explained(f"The file is not {encoding} text", "Set read.encoding."):
        text = content.decode(encoding).replace("\ufeff", "").rstrip("\0\x1a")
    if not text or text.isspace():
        raise InputError("The file is empty.")
    if 10 * text.count("\0") > len(text):
        raise InputError(_NOT_TEXT)
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    if kind := next((kind for start, kind in _NO_TABLES.items() if re.match(start, text[: 2**14])), None):
        raise InputError(f"This is {kind}. docs/reading.md has recipes for such files.")
    text = re.sub(r"(?<=[^\W\d])\0+", "", text) if "\0" in text else text  # they pad a name
    return text.replace("\0", "\ufffd")  # a cell that has one is then refused only if it is needed


def _encoding(content: bytes, context: Context) -> str:
    """chardet's answer. A table's digits drown its names, so of 8-bit text it sees only those that are not UTF-8."""
    lines = [line for line in io.BytesIO(content) if not line.isascii()] if not content.isascii() else []
    legacy = [line for line in lines if line.decode(errors="ignore").encode() != line]
    names = dict.fromkeys(re.findall(rb"[^\0- \d,;]+(?: [^\0- \d,;]+)*", b"".join(legacy)[: 2**20]))
    sample = content if b"\0" in content[:64] else b" ".join(name for name in names if not name.isascii())
    found = chardet.detect(sample, encoding_era=chardet.EncodingEra.MODERN_WEB, prefer_superset=True)["encoding"]
    if not found:
        raise InputError(_NOT_TEXT)
    name, earlier = codecs.lookup(found).name.removesuffix("-sig"), context.earlier.encoding
    if not name.startswith("utf"):
        name = earlier if earlier and not earlier.startswith("utf") else name
        context.note(f"The text is not UTF-8, and {name} is a guess. If names look wrong, set read.encoding.")
    return name


def _separator(text: str) -> str:
    """Spaces also part a date from its time, so they count only if nothing else does."""
    lines = text[: _SAMPLE_LINES * 2**12].split("\n", _SAMPLE_LINES)[:_SAMPLE_LINES]
    lines = [line[:_SAMPLE_WIDTH] for line in lines if line.strip()] or [""]
    dialect = clevercsv.Sniffer().sniff("\n".join(lines).replace('"', ""), delimiters=",;\t|")
    typical = lines[len(lines) // 2].strip()
    return (dialect and dialect.delimiter) or (" " if " " in typical and not looks_dated(typical) else ",")


def tidy_text(content: bytes, context: Context) -> tuple[str, str]:
    """A file's whole lines, and its separator."""
    text = _decoded(content, context)
    if len(text) > _LONGEST_LINE and "\n" not in text[:_LONGEST_LINE]:
        raise InputError(f"The first line has over {_LONGEST_LINE:,} characters, so this is no table.")
    separator = context.infer("separator", context.given.separator or _separator(text))
    if separator == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    whole, _, last = ("", "", "") if text.endswith("\n") else text.rpartition("\n")
    if last and last.count(separator) < whole[whole.rfind("\n") + 1 :].rstrip(separator).count(separator):
        context.note(f"Passed over the last line, which is cut short: {last[:60]!r}.")  # its last number may be too
        text = whole
    return text, separator


def cells_of(text: str, separator: str) -> pd.DataFrame:
    """Every cell as text, indexed by row number."""
    width = 1 + max(line.count(separator) for line in io.StringIO(text))
    check_size(text.count("\n"), width, "The file")
    with explained("The cells cannot be told apart", "Look for an unclosed quote."):
        cells = pd.read_csv(
            io.BytesIO((separator.join("x" * width) + "\n" + text).encode(errors="replace")),
            sep=separator,
            dtype=str,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            index_col=False,
        )
    return cells.set_axis(range(1, len(cells) + 1)).set_axis(range(width), axis="columns")
