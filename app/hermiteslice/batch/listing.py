"""Which scans a DICOM folder or a zip holds. Workers read the headers, and the answers are kept."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from ..errors import ScanError
from ..formats.choosing import matching_scans
from .discovery import is_named_dicom
from .pools import Pool
from .record import STATE_FOLDER, append_line, read_lines, write_lines
from .sources import Source, digest, series_key

Listing = list[dict[str, Any]]


def list_scans(source: Source, series: str | None, _budget: float) -> Listing:
    """Files are given by number and series by digest, as their names may identify a patient."""
    from ..formats.dicom import is_dicom_file

    scans = source.scans()
    is_named = source.kind == "dicom" and any(map(is_named_dicom, source.members))
    if not scans and is_named and not any(map(is_dicom_file, source.files)):
        raise ScanError(f"{source.path}: its files are named as DICOM, but none is")
    wanted = scans if series is None else matching_scans(scans, series.strip())
    numbers = {path: number for number, path in enumerate(source.files)}
    return [
        {
            "series": series_key(scan),
            "place": digest(scan.geometry.center.round(1).tolist()) if scan.series_uid else None,
            "files": [numbers[path] for path in scan.metadata.source_files if path in numbers],
            "wanted": scan in wanted,
        }
        for scan in scans
    ]


class Listings:
    def __init__(self, output: Path, series: str | None, *, keep: bool) -> None:
        self._path, self._series, self._keep = output / STATE_FOLDER / "listings.jsonl", series, keep
        self._known = {
            line["key"]: line["scans"] for line in read_lines(self._path) if {"key", "scans"} <= set(line)
        }
        if keep and self._known:  # without any torn line
            write_lines(self._path, [{"key": key, "scans": scans} for key, scans in self._known.items()])

    def of(self, sources: list[Source], pool: Pool) -> Iterator[tuple[Source, Listing | str]]:
        """Each source with its listing, or with the reason why it has none."""
        unknown = []
        for source in sources:
            key = digest([str(source.name), source.fingerprint(), self._series])
            if key in self._known:
                yield source, self._known[key]
            else:
                unknown.append(((source, key), partial(list_scans, source, self._series)))
        for (source, key), outcome in pool.run(unknown, len(unknown)):
            if self._keep and outcome.error is None:
                append_line(self._path, {"key": key, "scans": outcome.value})
            yield source, outcome.error or outcome.value


def scans_of(source: Source, listing: Listing) -> Iterator[Source]:
    """Each with its own series' files and those of no series, among which are the damaged ones."""
    owned: dict[str, set[int]] = defaultdict(set)
    for scan in listing:
        owned[scan["series"]].update(scan["files"])
    unowned = set(range(len(source.members))).difference(*owned.values())
    ranks: dict[str, int] = defaultdict(int)
    for number, scan in enumerate(listing, 1):
        series = scan["series"]
        if scan["wanted"]:
            files = sorted(owned[series] | unowned) if source.kind == "dicom" else []
            members = tuple(source.members[index] for index in files)
            number *= len(listing) > 1
            yield replace(source, members=members, number=number, series=series, rank=ranks[series])
        ranks[series] += 1


def split_series(listings: dict[Source, Listing]) -> Iterator[tuple[Source, Source]]:
    """Pairs of neighbouring folders that hold different parts of one series."""
    seen: dict[tuple[object, str], tuple[Source, set[str]]] = {}
    for source, listing in listings.items():
        for series in dict.fromkeys(scan["series"] for scan in listing if scan["place"]):
            places = {scan["place"] for scan in listing if scan["series"] == series}
            other, known = seen.setdefault((source.name.parent, series), (source, places))
            if not places & known:
                yield source, other
