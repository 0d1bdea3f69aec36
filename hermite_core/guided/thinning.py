"""`guided` for slices that are averages.

Many thin volumes have the measured averages. Starting from the one along the paths, this looks for one
that is smooth along edges and does not ring beside them, restoring the averages after every step.
"""

import math
from dataclasses import replace
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from ..axes import Axis, Floats, Indices
from ..dtypes import Array
from ..profile import Profile
from ..stack import mix
from ..threads import progress_share, run_tasks, spans
from . import diffusion
from .images import blur
from .plain import plain_rows
from .settings import Settings
from .slices import follow, threads_within_memory

_STEPS, _SETTLING_STEPS = 10, 2
_RATE = 0.4  # per step, for four thin slices to a gap; the explicit scheme is stable below 0.5
_BOOST = 0.6  # smoothing wears down what the paths added, so that is exaggerated beforehand
_ISOTROPY, _EDGE = 0.02, 0.7
_EDGE_WINDOW = 1.5
_NEIGHBOURHOOD = (3, 5, 5)  # measured voxels whose range a thin voxel is drawn into
_PULL = 1.5  # above 1, since restoring the averages undoes part of it
_HALO = _STEPS + 5  # pixels over which a voxel has any influence
_TILE_VOXELS, _LEAST_TILE = 1 << 21, 64
_WORK_BYTES_PER_VOXEL = 64


def follow_averages(
    measured: Array, axis: Axis, lattice: Floats, widths: Floats, settings: Settings
) -> Array:
    """Thin slices on an even `lattice` whose averages over `widths` are the `measured` slices."""
    profile = Profile.of(axis, lattice, widths, plain_rows(axis, lattice, settings.compact_share))
    sharpened = profile.sharpened(measured)
    result = mix(sharpened, profile.spline)
    # Averaging makes a scan look smoother, and so better sampled, than it is.
    share = min(3 * settings.trust, 1.0)
    if share == 0:
        return result
    with progress_share(0, 2):
        followed = follow(sharpened, axis, lattice, replace(settings, trust=1.0))
    cells, nearest = axis.locate(lattice)[0], axis.nearest(lattice)
    gaps = axis.gaps.take(cells, mode="clip")
    rates = (_RATE * np.minimum(gaps / (4 * (lattice[1] - lattice[0])), 1) ** 2).astype(np.float32)
    # Slices much thinner than their gaps are nearly samples, which need none of this.
    coverage = (np.minimum(widths[nearest] / gaps, 1) * ~np.isin(cells, axis.bridged)).astype(np.float32)

    def work(tile: tuple[tuple[int, int], ...]) -> None:
        outer = (slice(None), *(slice(max(start - _HALO, 0), stop + _HALO) for start, stop in tile))
        inner = (
            slice(None),
            *(slice(min(start, _HALO), min(start, _HALO) + stop - start) for start, stop in tile),
        )
        thick, thin = settings.scaled(measured[outer]), settings.scaled(followed[outer])
        with np.errstate(all="ignore"):
            plain = mix(profile.sharpened(thick), profile.spline)
            profile.restore(thin, thick)
            smoothed = _smooth_along_edges(thin + _BOOST * (thin - plain), thick, profile, nearest, rates)
            thin += coverage[:, None, None] * (smoothed - thin)
            profile.restore(thin, thick)
            change = np.multiply((thin - plain)[inner], share * settings.change, dtype=result.dtype)
        target = result[(slice(None), *(slice(*span) for span in tile))]
        np.add(target, change, out=target, where=np.isfinite(change))

    side = max(math.isqrt(_TILE_VOXELS // len(lattice)), _LEAST_TILE)
    cuts = [spans(length, math.ceil(length / math.ceil(length / side))) for length in measured.shape[1:]]
    work_bytes = _WORK_BYTES_PER_VOXEL * len(lattice) * (side + 2 * _HALO) ** 2
    with progress_share(1, 2), threads_within_memory(work_bytes, 4 * result.nbytes):
        run_tasks(work, list(product(*cuts)))
    return result


def _smooth_along_edges(thin: Array, thick: Array, profile: Profile, nearest: Indices, rates: Array) -> Array:
    conductance = np.empty((6, *thin.shape), np.float32)
    diffusion.slope_products(np.pad(thin, 1, mode="edge"), conductance)
    conductance = blur(conductance, _EDGE_WINDOW)
    diffusion.to_conductance(conductance.reshape(6, -1), _ISOTROPY, _EDGE)
    lowest = minimum_filter(np.where(np.isnan(thick), np.inf, thick), _NEIGHBOURHOOD)
    highest = maximum_filter(np.where(np.isnan(thick), -np.inf, thick), _NEIGHBOURHOOD)
    for step in range(_STEPS + _SETTLING_STEPS):
        if step < _STEPS:
            diffusion.diffuse(np.pad(thin, 1, mode="edge"), conductance, rates, thin)
        diffusion.draw_within(thin, lowest, highest, nearest, _PULL)
        profile.restore(thin, thick)
    return thin
