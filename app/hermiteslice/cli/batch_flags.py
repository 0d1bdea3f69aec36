"""The flags that only `hermite batch` has, or that mean more there."""

from typing import Annotated

import typer

from .flags import option

Spacing = Annotated[
    str | None,
    option("--spacing", "X,Y,Z", "Millimetres for column, row, slice; with a plane, the pixel size."),
]
Size = Annotated[str | None, option("--size", "X,Y,Z", "Voxel counts; with a plane, COLUMNS,ROWS.")]
Plane = Annotated[
    str | None, option("--plane", "axial|coronal|sagittal|FILE", "Reslice in a standard or a saved plane.")
]

Include = Annotated[
    list[str] | None, option("--include", "PATTERN", "Take only what matches, such as '*_T1w.*'. Repeatable.")
]
Exclude = Annotated[list[str] | None, option("--exclude", "PATTERN", "Leave out what matches. Repeatable.")]
LabelPattern = Annotated[
    list[str] | None,
    option(
        "--label-pattern",
        "PATTERN",
        "What matches is a label map, and lands on its image's grid. Repeatable. "
        "Default: the names that nnU-Net, BIDS and Slicer use.",
    ),
]

DryRun = Annotated[
    bool, typer.Option("--dry-run", help="List the outputs and their size, and write nothing.")
]
ContactSheet = Annotated[bool, typer.Option("--contact-sheet", help="Also draw three views of each output.")]
Force = Annotated[
    bool, typer.Option("--force", help="Replace outputs made with other options, and files in the way.")
]
Jobs = Annotated[
    int | None, typer.Option("--jobs", "-j", min=1, metavar="N", help="Scans at a time. Default: one a core.")
]
Threads = Annotated[
    int | None,
    typer.Option("--threads", min=1, metavar="N", help="Cores in all; with --scheduler, for each scan."),
]
MaxMemory = Annotated[
    str | None,
    option(
        "--max-memory", "SIZE", "Such as 4G, in all; with --scheduler, for each scan. Larger scans stream."
    ),
]
Scheduler = Annotated[str | None, option("--scheduler", "ADDRESS", "Run on this dask.distributed scheduler.")]
