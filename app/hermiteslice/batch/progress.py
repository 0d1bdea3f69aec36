"""What a batch says while it runs: a bar on a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_FIRST_LINE_SECONDS = 2.0
_LONGEST_SILENCE = 60.0
_LEAST_STEPS = 3  # the first ones include starting the workers


@dataclass(frozen=True)
class Reporter:
    say: Callable[[str], None]
    quiet: bool = False

    def note(self, message: str) -> None:
        if not self.quiet:
            self.say(f"note: {message}")

    def warn(self, message: str) -> None:
        self.say(f"warning: {message}")

    def error(self, message: str) -> None:
        self.say(f"error: {message}")

    @contextmanager
    def progress(self, label: str, total: int) -> Iterator[Callable[[], None]]:
        """Yield a function to call as each of `total` steps ends."""
        if self.quiet or not total:
            yield lambda: None
        elif sys.stderr.isatty():
            from rich import progress
            from rich.console import Console

            columns = (
                progress.TextColumn(label), progress.BarColumn(), progress.MofNCompleteColumn(),
                progress.TimeRemainingColumn(), progress.TextColumn("left"),
            )  # fmt: skip
            terminal = Console(stderr=True, soft_wrap=True, highlight=False)
            with progress.Progress(
                *columns, console=terminal, transient=True, redirect_stdout=False, speed_estimate_period=3600
            ) as bar:
                task = bar.add_task(label, total=total)
                yield lambda: bar.advance(task)
        else:
            yield _Lines(self.say, label, total).advance


class _Lines:
    def __init__(self, say: Callable[[str], None], label: str, total: int) -> None:
        self.say, self.label, self.total = say, label, total
        self.started, self.done, self.due = time.monotonic(), 0, _FIRST_LINE_SECONDS

    def advance(self) -> None:
        self.done += 1
        elapsed = time.monotonic() - self.started
        if elapsed >= self.due and _LEAST_STEPS <= self.done < self.total:
            self.due = elapsed + min(elapsed, _LONGEST_SILENCE)
            left = elapsed / self.done * (self.total - self.done)
            self.say(f"{self.label}: {self.done} of {self.total}, about {describe_seconds(left)} left")


def describe_seconds(seconds: float) -> str:
    if seconds < 90:
        return f"{seconds:.0f} s" if seconds >= 10 else f"{seconds:.1f} s"
    minutes = round(seconds / 60)
    return f"{minutes} min" if minutes < 90 else f"{minutes // 60} h {minutes % 60} min"
