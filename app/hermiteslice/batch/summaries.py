"""The lines that close a run."""

from collections.abc import Iterator
from pathlib import Path

from ..limits import describe_bytes
from .progress import describe_seconds
from .running import Summary

_MOST_NAMED = 10


def of_run(summary: Summary, seconds: float) -> Iterator[str]:
    warned = f" ({summary.warned} with warnings)" if summary.warned else ""
    copied = f", {summary.copied} other files copied" if summary.copied else ""
    yield (
        f"{summary.written} written{warned}, {summary.up_to_date} up to date, {len(summary.failed)} failed"
        f"{copied}, in {describe_seconds(seconds)}"
    )
    if failed := sorted(summary.failed):
        more = f" and {len(failed) - _MOST_NAMED} more" if len(failed) > _MOST_NAMED else ""
        yield f"failed: {', '.join(failed[:_MOST_NAMED])}{more}"
    yield f"record: {summary.record}"
    if sheets := summary.contact_sheets:
        yield f"contact sheet: {sheets[0]}" + (f" to {sheets[-1].name}" if len(sheets) > 1 else "")


def of_preview(summary: Summary, output: Path) -> Iterator[str]:
    for job, result in summary.previews:
        shape, spacing = (
            " x ".join(map(str, result["shape"])),
            " x ".join(f"{n:.4g}" for n in result["spacing"]),
        )
        labels = ", labels" * ("labels" in result) + (f" on {result['image']}" if "image" in result else "")
        size = describe_bytes(result["bytes"])
        yield f"{output / job.output}: {shape} voxels of {spacing} mm, {size}{labels}"
    total = describe_bytes(sum(result["bytes"] for _, result in summary.previews))
    yield (
        f"{len(summary.previews)} to write, {total} in total before compression; {summary.up_to_date} up to "
        f"date, {len(summary.failed)} would fail, {summary.copied} other files to copy"
    )
