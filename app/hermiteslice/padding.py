"""Keeping pixel padding (a scanner's "no data" value) out of the interpolation."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .scan import Scan
from .values import is_padding


def split_padding(scan: Scan) -> tuple[Scan, Scan | None]:
    """The scan with its padding replaced by the nearest real values, and a mask of where that was."""
    if scan.metadata.padding is None:
        return scan, None
    plain = replace(scan.metadata, padding=None)
    mask = is_padding(scan.stored, scan.metadata.padding)
    if not mask.any():
        return replace(scan, metadata=plain), None
    stored = np.array(scan.stored, order="F")
    sheets = stored.T.reshape(-1, *stored.shape[2::-1])
    for volume, padded in zip(sheets, mask.T.reshape(sheets.shape), strict=True):
        _spread_inwards(volume, padded)
    return replace(scan, stored=stored, metadata=plain), Scan(mask.view(np.uint8), scan.geometry)


def _spread_inwards(volume: NDArray[Any], padded: NDArray[np.bool_]) -> None:
    from scipy.ndimage import distance_transform_edt

    has_data = np.flatnonzero(~padded.all(axis=(1, 2)))
    known = None
    for number in has_data:
        mask = padded[number]
        if known is None or not np.array_equal(mask, known):  # a scanner's circle is the same in every slice
            nearest = distance_transform_edt(mask, return_distances=False, return_indices=True)
            known, holes = mask, np.flatnonzero(mask)
            donors = np.ravel_multi_index(tuple(nearest.reshape(2, -1)[:, holes]), mask.shape)
        sheet = volume[number].reshape(-1)
        sheet[holes] = sheet[donors]
    if len(has_data):
        for number in np.setdiff1d(np.arange(len(volume)), has_data):
            volume[number] = volume[has_data[np.abs(has_data - number).argmin()]]
