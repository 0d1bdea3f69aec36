"""Scans larger than memory. They are read, interpolated and written a slab at a time.

A `budget` is the number of bytes that arrays may take. The values are those of the whole scan in memory.
"""

from .loading import load_within
from .results import Cut, cut_within
from .writing import write_within

__all__ = ["Cut", "cut_within", "load_within", "write_within"]
