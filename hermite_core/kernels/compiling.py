"""The one way in which this project compiles a loop."""

from collections.abc import Callable
from typing import Any

import numba

# No "nnan" or "ninf": scans hold NaN. No "reassoc": results must not depend on how work is split.
_FLOAT_FLAGS = {"contract", "nsz"}


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a serial, GIL-free, disk-cached function. Use as ``@kernel`` or ``@kernel(option=...)``.

    Threads come from `hermite_core.threads`, because numba's ``parallel=True`` aborts the process
    when two threads use it at once, which napari does.
    """
    if function is None:
        return lambda late: kernel(late, **options)
    options = {"nogil": True, "fastmath": _FLOAT_FLAGS, "error_model": "numpy", **options}
    options["no_cfunc_wrapper"] = True  # never used, and it costs compile time
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder is writable
        return numba.njit(**options)(function)
