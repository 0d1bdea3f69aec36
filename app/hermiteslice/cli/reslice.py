"""`hermite reslice`."""

from ..reslicing import reslice_scan
from . import flags, parsing
from .console import console_for
from .files import Files


def reslice(
    input: flags.Input,
    output: flags.Output,
    plane: flags.PlaneName = None,
    normal: flags.Normal = None,
    through: flags.Through = None,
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
    """Cut a plane, a stack of planes or thick slabs, in any direction.

    Points are millimetres and directions are LPS: x to the patient's left, y to the back, z to the head.

    \b
    Examples:
      hermite reslice head.nii.gz cut.png --normal 0,1,1
      hermite reslice ct_folder coronal_folder --plane coronal --slices all --step 3
      hermite reslice ct.nii.gz mip.png --plane axial --slab max --thickness 20 --window lung
    """
    with console_for(quiet, threads) as console:
        files = Files(
            input, output, series, volume, modality, format, window, dicom_template, force, (guide,)
        )
        where = parsing.plane_request(plane, normal, through, center, up, ras)
        stack = parsing.stack_request(slices, step, spacing, size, slab, thickness, align)
        spline = parsing.method_choice(method, spline_window, multiplicity)
        how = parsing.interpolation(spline, profile, labels, guide, dtype, fill, strict=strict)
        files.convert(
            console,
            how,
            lambda source: stack.grid_for(source, where.plane_for(source)),
            lambda scan: reslice_scan(scan, where.plane_for(scan.geometry), stack, how),
        )
