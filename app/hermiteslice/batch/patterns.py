"""Picking paths by shell patterns."""

from collections.abc import Iterable
from fnmatch import fnmatchcase
from pathlib import PurePosixPath


def matches(path: PurePosixPath, patterns: Iterable[str]) -> bool:
    """Whether a pattern fits the name, a folder, or several parts in a row. "./" ties it to the top."""
    return any(_fits(path.parts, pattern) for pattern in patterns)


def _fits(parts: tuple[str, ...], pattern: str) -> bool:
    starts = range(1 if pattern.startswith(("./", "/")) else len(parts))
    pattern = pattern.removeprefix("./").strip("/").removeprefix("**/")
    runs = ("/".join(parts[start:stop]) for start in starts for stop in range(start + 1, len(parts) + 1))
    # A name with brackets in it is also picked by itself, and "**" may stand for no folder at all.
    forms = {pattern, pattern.replace("/**/", "/")}
    return any(run == pattern or any(fnmatchcase(run, form) for form in forms) for run in runs)
