"""Error measures, significance tests and the audit for leaks."""

from .comparison import percentage_better
from .significance import Significance, diebold_mariano

__all__ = ["Significance", "diebold_mariano", "percentage_better"]
