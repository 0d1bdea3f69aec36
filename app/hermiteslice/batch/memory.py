"""Sharing memory and cores among workers."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from hermite_core.threads import thread_count

from ..errors import OptionError
from ..limits import max_bytes

# Resident memory before any scan is read: Python, numpy, numba and the format libraries.
PARENT_BYTES = 80e6
WORKER_BYTES = 220e6
_LEAST_ARRAY_BYTES = 32e6
LEAST_BYTES = PARENT_BYTES + WORKER_BYTES + _LEAST_ARRAY_BYTES
_LEAST_USEFUL_BYTES = 150e6
_SHARE_OF_MACHINE = 0.8
_SIZE = re.compile(r"(\d+\.?\d*(?:e\d)?|\.\d+)\s*(?:([kmgt])(i?))?b?", re.IGNORECASE)


@dataclass(frozen=True)
class Shares:
    jobs: int
    threads: int  # of each job
    array_bytes: float  # of each job


def parse_size(text: str) -> float:
    """Bytes from "4G", "500 MB" or "2GiB". A small number without a unit is surely a slip."""
    found = _SIZE.fullmatch(text.strip())
    if found:
        power = " kmgt".index((found[2] or " ").lower())
        size = float(found[1]) * (1024 if found[3] else 1000) ** power
        if size >= 1e5:
            return size
    raise OptionError(f"--max-memory must be a size with its unit, such as 4G or 500M, not {text!r}")


def share_out(work: int, jobs: int | None, threads: int | None, limit: float | None) -> Shares:
    """For `work` scans on this machine. Fewer jobs run where the memory would not do for all."""
    cores, total = threads or thread_count(), limit or machine_bytes() * _SHARE_OF_MACHINE
    affordable = int((total - PARENT_BYTES) // (WORKER_BYTES + _LEAST_USEFUL_BYTES))
    jobs = max(min(jobs or cores, work, affordable), 1)
    share = (total - PARENT_BYTES) / jobs if total >= LEAST_BYTES else min(total, WORKER_BYTES)
    return Shares(jobs, max(cores // jobs, 1), array_bytes(share))


def array_bytes(process_bytes: float) -> float:
    """What a worker that may take this much has left for voxels."""
    return max(process_bytes - WORKER_BYTES, min(process_bytes, _LEAST_ARRAY_BYTES))


def machine_bytes() -> float:
    """Physical memory, or the limit of the container or cluster job that this runs in."""
    limits = []
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[-1].lstrip("/"))
            for level in (group, *group.parents):
                for file in (level / "memory.max", "memory" / level / "memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(("/sys/fs/cgroup" / file).read_text()))
    return min(limits, default=max_bytes())
