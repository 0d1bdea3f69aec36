"""How values are to be interpolated, whatever the grid."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from hermite_core.methods import METHODS, Method, Spline

from .errors import OptionError
from .metadata import Metadata
from .options import one_of, positive
from .scan import Scan

PICKING_METHODS = ("nearest", "label")


@dataclass(frozen=True, eq=False)
class Interpolation:
    """The value options of `Scan.resample` and `Scan.reslice`, checked."""

    method: Method = "quintic"
    profile: float | str | None = None
    labels: bool = False
    guide: Scan | None = None
    dtype: DTypeLike | None = None
    fill: float | None = None
    antialias: bool = True
    strict: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.method, Spline):
            one_of(self.method, "method", METHODS)
        if self.profile is not None:
            if self.profile != "auto":
                positive(self.profile, "profile")
            if self.labels or self.method in PICKING_METHODS:
                raise OptionError(
                    "profile corrects averaged values, so it does not apply to labels or nearest"
                )
        if self.guide is not None and self.method != "guided":
            raise OptionError("guide only applies to method guided")
        if self.dtype is not None:
            try:
                is_number = np.dtype(self.dtype).kind in "uifc"
            except (TypeError, ValueError):
                is_number = False
            if not is_number:
                raise OptionError(f"dtype must be a number type such as int16 or float32, not {self.dtype!r}")

    @property
    def refines_slices(self) -> bool:
        return self.method == "guided" or self.profile is not None

    def treats_as_labels(self, metadata: Metadata) -> bool:
        """A file marked as labels is blended only by a method other than the default."""
        marked = metadata.labels and self.method in ("quintic", "guided", *PICKING_METHODS)
        return self.labels or self.method == "label" or marked

    def core_method(self, metadata: Metadata) -> Method:
        if self.treats_as_labels(metadata) and self.method != "nearest":
            return "label"
        return "quintic" if self.method == "guided" else self.method

    def describe(self, metadata: Metadata) -> str:
        method = self.method if self.method == "guided" else self.core_method(metadata)
        return f"{method} with slice profile {self.profile}" if self.profile is not None else str(method)
