"""Giving freed memory back between the stages of a fit."""

import ctypes
import sys


def trim_heap() -> None:
    """glibc keeps what a stage has freed, in pieces that the next stage's larger arrays cannot use."""
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(0)
