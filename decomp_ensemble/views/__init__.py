"""Views: the ways in which one window becomes the inputs of an ensemble's members."""

from .base import View

__all__ = ["View"]
