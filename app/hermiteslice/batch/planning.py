"""From a folder to a list of jobs."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cache
from pathlib import PurePosixPath

from ..errors import ScanError
from .discovery import discover
from .listing import Listing, Listings, scans_of, split_series
from .naming import output_names
from .pairing import Images
from .patterns import matches
from .pools import Pool
from .progress import Reporter
from .request import Batch, Job
from .sources import Source, digest


@dataclass
class Plan:
    jobs: list[Job] = field(default_factory=list)
    unreadable: dict[PurePosixPath, str] = field(default_factory=dict)  # folders and zips, with the cause


def make_plan(batch: Batch, pool: Pool, reporter: Reporter, *, dry_run: bool) -> Plan:
    tree = discover(batch.input, batch.output)
    for name in tree.earlier_outputs:
        reporter.note(f"{name}: left out, as it is the output of another batch")
    plan = Plan(
        unreadable={name: why for name, why in tree.unreadable.items() if not matches(name, batch.exclude)}
    )
    packed = [
        each for each in tree.sources if each.kind in ("dicom", "zip") and batch.selects(each.matched_as)
    ]
    listed: dict[Source, Listing] = {}
    with reporter.progress("reading DICOM headers", len(packed)) as advance:
        for source, listing in Listings(batch.output, batch.series, keep=not dry_run).of(packed, pool):
            if isinstance(listing, str):
                plan.unreadable[source.name] = listing
            else:
                listed[source] = listing
            advance()
    for part, other in split_series({source: listed[source] for source in packed if source in listed}):
        reporter.warn(f"{part}: holds a part of the series in {other}; each folder is taken by itself")
    # Names are given before patterns apply, so that a file's output does not depend on them.
    sources = [each for source in tree.sources for each in _unpacked(source, listed)]
    plan.jobs = _jobs(batch, output_names(sources, tree.folders, batch.recipe.format))
    if not plan.unreadable and not any(job.is_scan for job in plan.jobs):
        is_narrowed = batch.include or batch.exclude or batch.series
        raise ScanError(
            f"{batch.input}: holds no scan"
            + " that --include, --exclude and --series leave" * bool(is_narrowed)
        )
    for pattern in batch.label_patterns:
        if not any(job.is_scan and matches(job.source.matched_as, [pattern]) for job in plan.jobs):
            reporter.warn(f"--label-pattern {pattern} picks no scan")
    return plan


def _unpacked(source: Source, listed: dict[Source, Listing]) -> Iterator[Source]:
    if source.kind in ("file", "sidecar"):
        yield source
    else:
        yield from scans_of(source, listed.get(source, []))


def _jobs(batch: Batch, names: dict[Source, PurePosixPath]) -> list[Job]:
    scans = [source for source in names if source.kind != "sidecar"]
    label_maps = set(filter(batch.is_label_map, scans))
    images = Images([source for source in scans if source not in label_maps] if label_maps else [])
    fingerprint = cache(Source.fingerprint)
    recipes = batch.recipe, batch.recipe.for_labels()
    options = [recipe.options() for recipe in recipes]
    jobs = []
    for source in scans:
        if source.kind == "file" and not batch.selects(source.name):
            continue
        is_label = source in label_maps
        candidates = images.candidates_for(source) if is_label else None
        inputs = [source, *(candidates.images if candidates else ())]
        state = digest([(str(each.name), each.series, each.rank, fingerprint(each)) for each in inputs])
        jobs.append(Job(source, names[source], recipes[is_label], options[is_label], state, candidates))
    jobs.sort(key=lambda job: job.output)
    above = {folder for job in jobs for folder in job.source.matched_as.parents}
    for source in names:
        goes_along = batch.selects(source.name) or source.name.parent in above
        if source.kind == "sidecar" and goes_along and not matches(source.name, batch.exclude):
            state = digest([source.fingerprint(), batch.recipe.format])
            jobs.append(Job(source, source.name, batch.recipe, fingerprint=state))
    return jobs
