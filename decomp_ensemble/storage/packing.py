"""Arrays as a safetensors file, in pieces that share their memory. The library's writer would copy them all twice."""

import json
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

_KINDS = {"f": "F", "i": "I", "u": "U"}


def packed(arrays: Mapping[str, NDArray[Any]]) -> list[bytes | memoryview]:
    """The header, and then each array's bytes. The widest types come first, so that all are aligned."""
    header, pieces, end = {}, list[bytes | memoryview](), 0
    for name, array in sorted(arrays.items(), key=lambda item: -item[1].itemsize):
        kind = "BOOL" if array.dtype.kind == "b" else f"{_KINDS[array.dtype.kind]}{8 * array.itemsize}"
        header[name] = {"dtype": kind, "shape": array.shape, "data_offsets": (end, end := end + array.nbytes)}
        array = array if array.dtype.str[0] != ">" else array.byteswap()
        pieces.append(array.ravel().view(np.uint8).data)
    text = json.dumps(header, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    return [len(text).to_bytes(8, "little") + text, *pieces]
