"""Voxels that are fetched when they are indexed: from a temporary file, or by computing them."""

import math
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hermite_core.threads import spans

from ..errors import ScanError
from ..limits import describe_bytes

Array = NDArray[Any]
# (columns, rows, slices) of one volume, from its number, a range of slices and a range of rows.
Fetch = Callable[[int, int, int, slice], Array]

_SLAB_SHARE = 1 / 10  # of the budget: a slab is copied a few times on its way to the file
_LARGEST_SLAB_BYTES = 32e6


def slab_depth(shape: tuple[int, ...], itemsize: int, budget: float) -> int:
    return max(int(min(budget * _SLAB_SHARE, _LARGEST_SLAB_BYTES) // (shape[0] * shape[1] * itemsize)), 1)


def bytes_of(shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    return math.prod(shape) * dtype.itemsize


def check_room(folder: Path, needed: float, what: str) -> None:
    free = shutil.disk_usage(folder).free
    if needed > free:
        raise ScanError(f"{what} needs {describe_bytes(needed)} of disk, and {describe_bytes(free)} are free")


@dataclass(frozen=True, eq=False)
class SlabArray:
    """Stands in for `Scan.stored`. Numbers and rising slices index it, and give ordinary arrays."""

    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    fetch: Fetch
    depth: int  # the most slices to fetch at once

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def T(self) -> "Sheets":
        return Sheets(self)

    def volume(self, number: int) -> "SlabArray":
        return self.picked([number], ())

    def picked(self, numbers: list[int], extra_shape: tuple[int, ...]) -> "SlabArray":
        def fetch(volume: int, start: int, stop: int, rows: slice) -> Array:
            return self.fetch(numbers[volume], start, stop, rows)

        return replace(self, shape=(*self.shape[:3], *extra_shape), fetch=fetch)

    def slabs(self) -> Iterator[Array]:
        """All voxels, in the order of a Fortran array."""
        for volume in range(math.prod(self.shape[3:])):
            for start, stop in spans(self.shape[2], self.depth):
                yield self.fetch(volume, start, stop, slice(0, self.shape[1]))

    def __getitem__(self, key: Any) -> Array:
        keys = self._per_axis(key)
        picks = [range(length)[part] for part, length in zip(keys, self.shape, strict=True)]
        columns, rows, slices, *extra = ranges = [
            range(pick, pick + 1) if isinstance(pick, int) else pick for pick in picks
        ]
        result = np.empty([len(each) for each in ranges], self.dtype, order="F")
        within = slice(columns.start, columns.stop, columns.step), slice(None, None, rows.step)
        for index in np.ndindex(*result.shape[3:]):
            volume = sum(extra[n][at] * math.prod(self.shape[3 : 3 + n]) for n, at in enumerate(index))
            for start, stop in spans(len(slices), self.depth if slices.step == 1 else 1):
                slab = self.fetch(volume, slices[start], slices[stop - 1] + 1, slice(rows[0], rows[-1] + 1))
                place: Any = (..., slice(start, stop), *index)
                result[place] = slab[within]
        return result[tuple(0 if isinstance(pick, int) else slice(None) for pick in picks)]

    def _per_axis(self, key: Any) -> list[Any]:
        keys = list(key) if isinstance(key, tuple) else [key]
        at = keys.index(...) if ... in keys else len(keys)
        before, after = keys[:at], keys[at + 1 :]
        return [*before, *[slice(None)] * (self.ndim - len(before) - len(after)), *after]


@dataclass(frozen=True, eq=False)
class Sheets:
    """One volume as (slices, rows, columns), the order in which the core takes it."""

    volume: SlabArray

    @property
    def shape(self) -> tuple[int, ...]:
        return self.volume.shape[::-1]

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.volume.dtype

    def __getitem__(self, key: Any) -> Array:
        return self.volume[(..., *(key[::-1] if isinstance(key, tuple) else [key]))].T


class _Spill:
    """A file without a name, so that nothing is left of it however the process ends.

    It is read rather than mapped: mapped pages count as this process's memory until they are dropped.
    """

    def __init__(self, shape: tuple[int, ...], dtype: np.dtype[Any], folder: Path) -> None:
        self.shape, self.dtype, self._lock = shape, dtype, threading.Lock()
        self.file = tempfile.TemporaryFile(dir=folder)  # noqa: SIM115 (closed with this object)
        weakref.finalize(self, self.file.close)

    def fetch(self, volume: int, start: int, stop: int, rows: slice) -> Array:
        columns, height, slices = self.shape[:3]
        sheets = np.empty((stop - start, rows.stop - rows.start, columns), self.dtype)
        with self._lock:
            for number, sheet in enumerate(sheets, volume * slices + start):
                self.file.seek((number * height + rows.start) * columns * self.dtype.itemsize)
                if self.file.readinto(sheet.reshape(-1).view(np.uint8).data) != sheet.nbytes:
                    raise ScanError("its temporary copy on disk was cut short")
        return sheets.T


def spilled(
    slabs: Iterable[Array], shape: tuple[int, ...], dtype: np.dtype[Any], folder: Path, budget: float
) -> SlabArray:
    """Keep on disk, in `folder`, what `slabs` yields in the order of a Fortran array."""
    check_room(folder, bytes_of(shape, dtype), "its temporary copy")
    spill = _Spill(shape, dtype, folder)
    for slab in slabs:
        spill.file.write(np.ascontiguousarray(slab.T, dtype).reshape(-1).view(np.uint8).data)
    spill.file.flush()
    return SlabArray(shape, dtype, spill.fetch, slab_depth(shape, dtype.itemsize, budget))
