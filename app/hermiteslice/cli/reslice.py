"""`hermite reslice`."""

from pathlib import Path
from typing import Annotated

import typer

from ..errors import OptionError
from ..reslicing import reslice_scan
from ..saved_planes import choose_plane, names_a_file
from ..straightening import DEFAULT_WIDTH, CurveRequest, load_curve, straighten_scan
from . import flags, parsing
from .console import console_for
from .files import Files

Plane = Annotated[
    str | None,
    typer.Option("--plane", metavar="axial|coronal|sagittal|FILE", help="A standard plane, or a plane file."),
]
CurveFile = Annotated[
    Path | None,
    typer.Option("--curve", metavar="FILE", help="Straighten along these points, one X,Y,Z a line."),
]
Angle = Annotated[float | None, typer.Option("--angle", metavar="DEG", help="Turn the cut about the curve.")]
Width = Annotated[
    float | None,
    typer.Option("--width", metavar="MM", help=f"Width of the curved cut. Default: {DEFAULT_WIDTH:g}."),
]
Sections = Annotated[
    bool, typer.Option("--sections", help="Cross-sections of the curve, --step apart or --slices in all.")
]


def reslice(
    input: flags.Input,
    output: flags.Output,
    plane: Plane = None,
    normal: flags.Normal = None,
    through: flags.Through = None,
    plane_file: flags.PlaneFile = None,
    curve: CurveFile = None,
    angle: Angle = None,
    width: Width = None,
    sections: Sections = False,
    center: flags.Center = None,
    up: flags.Up = None,
    ras: flags.Ras = False,
    slices: flags.Slices = None,
    step: flags.Step = None,
    align: flags.StackAlign = "center",
    spacing: flags.PixelSpacing = None,
    size: flags.PictureSize = None,
    slab: flags.Slab = None,
    thickness: flags.Thickness = None,
    method: flags.Method = None,
    spline_window: flags.SplineWindow = None,
    multiplicity: flags.Multiplicity = None,
    profile: flags.Profile = None,
    labels: flags.Labels = False,
    guide: flags.Guide = None,
    dtype: flags.Dtype = None,
    fill: flags.Fill = None,
    strict: flags.Strict = False,
    series: flags.Series = None,
    volume: flags.Volume = None,
    modality: flags.Modality = None,
    format: flags.Format = None,
    window: flags.Window = None,
    dicom_template: flags.DicomTemplate = None,
    force: flags.Force = False,
    threads: flags.Threads = None,
    quiet: flags.Quiet = False,
) -> None:
    """Cut planes or slabs in any direction, or along a curve.

    Points are millimetres and directions are LPS: x to the patient's left, y to the back, z to the head.

    \b
    Examples:
      hermite reslice head.nii.gz cut.png --normal 0,1,1
      hermite reslice ct_folder coronal_folder --plane coronal --slices all --step 3
      hermite reslice ct.nii.gz mip.png --plane axial --slab max --thickness 20 --window lung
      hermite reslice ct.nii.gz aorta.png --curve points.csv --angle 90
    """
    with console_for(quiet, threads) as console:
        ways = {"--plane": plane, "--normal": normal, "--through": through}
        parsing.only_one(ways | {"--plane-file": plane_file, "--curve": curve})
        if plane is not None and names_a_file(plane):
            plane_file = Path(plane)
        also_read = guide, plane_file, curve
        files = Files(
            input, output, series, volume, modality, format, window, dicom_template, force, also_read
        )
        spline = parsing.method_choice(method, spline_window, multiplicity)
        if curve is not None:
            off_center = None if align == "center" else align
            _refuse({"--center": center, "--up": up, "--size": size, "--align": off_center}, "a plane")
            count = slices if slices in (None, "all") else parsing.number_list(slices, "--slices", [1])[0]
            along = CurveRequest(
                load_curve(curve, ras=ras), angle or 0.0, DEFAULT_WIDTH if width is None else width,
                sections, count, step, spacing, slab, thickness,
            )  # fmt: skip
            how = parsing.interpolation(spline, profile, labels, guide, dtype, fill, strict=strict)
            files.convert(console, how, along.grid_for, lambda scan: straighten_scan(scan, along, how))
            return
        _refuse({"--angle": angle, "--width": width, "--sections": sections or None}, "--curve")
        if plane_file is None:
            where = parsing.plane_request(plane, normal, through, center, up, ras)
        else:
            middle, top = parsing.lps_point(center, "--center", ras), parsing.lps_point(up, "--up", ras)
            where, slab, thickness = choose_plane(plane_file, None, None, middle, top, slab, thickness)
        stack = parsing.stack_request(slices, step, spacing, size, slab, thickness, align)
        how = parsing.interpolation(spline, profile, labels, guide, dtype, fill, strict=strict)
        files.convert(
            console,
            how,
            lambda source: stack.grid_for(source, where.plane_for(source)),
            lambda scan: reslice_scan(scan, where.plane_for(scan.geometry), stack, how),
        )


def _refuse(options: dict[str, object], owner: str) -> None:
    for flag, value in options.items():
        if value is not None:
            raise OptionError(f"{flag} only applies to {owner}")
