"""Train delays from Darwin running records, after Al Ghamdi, Parr and Wang. See `docs/transport.md`."""

from .model import DelayModel

__all__ = ["DelayModel"]
