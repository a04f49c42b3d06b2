"""Bus travel times, link by link and for the trip, after Mendes-Moreira and Baratchi. See `docs/transport.md`."""

from .model import BusModel

__all__ = ["BusModel"]
