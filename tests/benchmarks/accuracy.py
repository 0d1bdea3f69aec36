"""Print the accuracy tables of docs/methods.md: gains in dB of PSNR, on thin scans that are thinned out.

    python tests/benchmarks/accuracy.py [kept] [averaged] [rotated] [--scans FILE ...] [--axis N]

The scans are by default the accuracy set, and they are thinned along their head-foot axis.
"""

import argparse
import sys
from pathlib import Path

import nibabel
import numpy as np
import SimpleITK as sitk
from scipy import ndimage

import hermite_core as hc
import hermiteslice as hs

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.shared import accuracy_set

ROTATIONS, DEGREES = 15, 24
# Every interpolator that SimpleITK has for grey values.
SIMPLEITK = [
    "sitkNearestNeighbor",
    "sitkLinear",
    "sitkGaussian",
    *(f"sitkBSpline{order}" for order in range(1, 6)),
    *(f"sitk{window}WindowedSinc" for window in ("Hamming", "Cosine", "Welch", "Lanczos", "Blackman")),
]


def load(path, axis=None):
    """(slices, rows, columns) values and their spacing, with the axis to thin first."""
    image = nibabel.load(path)
    axis = int(np.abs(image.affine[2, :3] / image.header.get_zooms()[:3]).argmax()) if axis is None else axis
    order = [axis, *(other for other in (2, 1, 0) if other != axis)]
    return np.ascontiguousarray(image.get_fdata(dtype="f4").transpose(order)), np.take(
        image.header.get_zooms(), order
    )


def squared_error(result, truth):
    return np.mean(np.square(result - truth), dtype=float)


def gain(result, baseline_error, truth):
    """A difference of two PSNRs, in which the peak cancels."""
    return 10 * np.log10(baseline_error / squared_error(result, truth))


def b_spline_error(thick, positions, truth):
    """Of scipy's cubic B-spline, with whichever border mode does best.

    Rows and columns stay on their nodes, so the 3-D spline is the 1-D one, and its weights are enough.
    """
    errors = []
    for mode in ("mirror", "reflect", "nearest"):
        weights = [
            ndimage.map_coordinates(unit, [positions], order=3, mode=mode) for unit in np.eye(len(thick))
        ]
        errors.append(squared_error(np.tensordot(np.float32(weights).T, thick, 1), truth))
    return min(errors)


def resampled(thick, spacing, factor, first, count, **options):
    """Through the public interface. The thin slices start `first` thin steps from the first thick one."""
    thin = np.diag(spacing[::-1].astype(float))
    source = hs.Scan(thick.T, hs.Geometry.from_axes(thick.shape[::-1], thin * [1, 1, factor], (0, 0, 0)))
    target = hs.Geometry.from_axes((*thick.shape[:0:-1], count), thin, thin[:, 2] * first)
    return source.resample(like=target, **options).values.T


def kept(volume, spacing):
    for factor in (2, 4):
        thick = volume[::factor]
        count = (len(thick) - 1) * factor + 1
        predicted = np.flatnonzero(np.arange(count) % factor)
        baseline = b_spline_error(thick, predicted / factor, volume[predicted])
        for method in ("linear", "quintic", "compact", "guided"):
            result = resampled(thick, spacing, factor, 0, count, method=method)[predicted]
            yield f"1 in {factor} kept, `{method}`", gain(result, baseline, volume[predicted])


def averaged(volume, spacing):
    truth = volume[: len(volume) // 4 * 4]
    thick = truth.reshape(-1, 4, *truth.shape[1:]).mean(axis=1)
    baseline = b_spline_error(thick, (np.arange(len(truth)) - 1.5) / 4, truth)
    for method in ("quintic", "guided"):
        for profile in (None, 4 * float(spacing[0])):
            result = resampled(thick, spacing, 4, -1.5, len(truth), method=method, profile=profile)
            yield f"4 averaged, `{method}`{' with profile' if profile else ''}", gain(result, baseline, truth)


def rotated(volume, _spacing):
    truth = volume[len(volume) // 2].astype(float)
    centre, angle = (np.array(truth.shape) - 1) / 2, np.radians(DEGREES)
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    # Well inside the image, so that no method's border rule counts.
    disc = np.hypot(*(np.indices(truth.shape) - centre[:, None, None])) <= 0.35 * min(truth.shape)

    def after_turns(rotate):
        image = truth
        for _ in range(ROTATIONS):
            image = rotate(image)
        return image[disc]

    def by_simpleitk(name):
        transform = sitk.Euler2DTransform(centre[::-1].tolist(), -angle)
        return lambda image: sitk.GetArrayFromImage(
            sitk.Resample(sitk.GetImageFromArray(image), transform, getattr(sitk, name), truth.min())
        )

    def by_us(method):
        offset = centre - turn @ centre
        return lambda image: hc.sample_affine(
            image, turn, offset, image.shape, method=method, fill=truth.min()
        )

    errors = {name: squared_error(after_turns(by_simpleitk(name)), truth[disc]) for name in SIMPLEITK}
    best = min(errors.values())
    yield "rotated, SimpleITK cubic B-spline", 10 * np.log10(best / errors["sitkBSpline3"])
    for method in ("quintic", "compact"):
        yield f"rotated, `{method}`", gain(after_turns(by_us(method)), best, truth[disc])


def print_table(paths, trials, axis=None):
    rows = {}
    for path in paths:
        volume, spacing = load(path, axis)
        for trial in trials:
            for name, decibels in trial(volume, spacing):
                rows.setdefault(name, []).append(decibels)
    names = [" ".join(Path(path).name.split(".")[0].split("_")[:2]) for path in paths]
    print(f"| Trial | {' | '.join(names)} | Mean |\n|---|{'--:|' * (len(names) + 1)}")
    for name, gains in rows.items():
        print(f"| {name} | {' | '.join(f'{value:+.2f}' for value in gains)} | **{np.mean(gains):+.2f}** |")


if __name__ == "__main__":
    known = {trial.__name__: trial for trial in (kept, averaged, rotated)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("trials", nargs="*", help="default: all")
    parser.add_argument("--scans", nargs="+", default=accuracy_set(), help="3-D NIfTI files with thin slices")
    parser.add_argument("--axis", type=int, choices=range(3), help="thin this array axis instead")
    arguments = parser.parse_args()
    if not arguments.scans or set(arguments.trials) - set(known):
        parser.error(f"name trials among {', '.join(known)}, and --scans where the accuracy set is absent")
    print_table(arguments.scans, [known[name] for name in arguments.trials or known], arguments.axis)
