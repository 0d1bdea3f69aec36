"""What every benchmark shares: timing rivals in turn, peak memory, and one table format."""

import os
import subprocess
import time
from dataclasses import dataclass


def best_times(jobs, repeats=5, slow=3.0):
    """Best seconds of each named job. Jobs take turns, so drift hits all alike.

    The first call warms up and is not counted, except for a job slower than `slow` seconds.
    """
    times = {name: [] for name in jobs}
    for turn in range(repeats + 1):
        for name, job in jobs.items():
            if times[name] and min(times[name]) > slow and turn > 1:
                continue
            start = time.perf_counter()
            result = job()
            seconds = time.perf_counter() - start
            del result
            if turn or seconds > slow:
                times[name].append(seconds)
    return {name: min(seconds) for name, seconds in times.items()}


def run_process(command, **options):
    """Run a command to its end and return (seconds, peak resident bytes of its largest process)."""
    start = time.perf_counter()
    process = subprocess.Popen([str(part) for part in command], stdout=subprocess.DEVNULL, **options)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, usage.ru_maxrss * 1024


@dataclass
class Row:
    """One line of the table. Every benchmark module has ``measure()``, which yields these."""

    job: str
    ours: str
    peers: str = ""
    target: str = ""
    result: str = ""
    met: bool | None = None


def print_rows(rows, header=True):
    if header:
        print("| Job | hermiteslice | Peers | Target | Result |\n|---|---|---|---|---|")
    for row in rows:
        verdict = {True: " (met)", False: " (**missed**)", None: ""}[row.met]
        print(f"| {row.job} | {row.ours} | {row.peers} | {row.target} | {row.result}{verdict} |", flush=True)
