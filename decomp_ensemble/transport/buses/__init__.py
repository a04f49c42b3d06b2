"""Bus travel times, link by link and for the trip, after Mendes-Moreira and Baratchi. See `docs/buses.md`."""

from .model import BusModel

__all__ = ["BusModel"]
