"""`hermite resample`."""

from ..resampling import resample_scan
from . import flags, parsing
from .console import console_for
from .files import Files


def resample(
    input: flags.Input,
    output: flags.Output,
    spacing: flags.Spacing = None,
    slice_spacing: flags.SliceSpacing = None,
    iso: flags.Iso = None,
    size: flags.Size = None,
    factor: flags.Factor = None,
    like: flags.Like = None,
    align: flags.Align = "center",
    method: flags.Method = None,
    spline_window: flags.SplineWindow = None,
    multiplicity: flags.Multiplicity = None,
    profile: flags.Profile = None,
    labels: flags.Labels = False,
    guide: flags.Guide = None,
    dtype: flags.Dtype = None,
    fill: flags.Fill = None,
    no_antialias: flags.NoAntialias = False,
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
    """Put a scan on another grid.

    \b
    Examples:
      hermite resample head.nii.gz fine.nii.gz --iso 1
      hermite resample ct_folder thin_folder --slice-spacing 1 --align first
      hermite resample organs.nii.gz organs_fine.nii.gz --like fine.nii.gz --labels
    """
    with console_for(quiet, threads) as console:
        files = Files(
            input, output, series, volume, modality, format, window, dicom_template, force, (like, guide)
        )
        request = parsing.grid_request(spacing, slice_spacing, iso, size, factor, like, align)
        spline = parsing.method_choice(method, spline_window, multiplicity)
        how = parsing.interpolation(
            spline, profile, labels, guide, dtype, fill, antialias=not no_antialias, strict=strict
        )
        files.convert(console, how, request.grid_for, lambda scan: resample_scan(scan, request, how))
