"""The ranking as a table, as JSON and as a picture."""

import math
from typing import Any

import numpy as np
from PIL import Image

from ..display import default_window
from ..geometry import Geometry
from ..metadata import Metadata
from ..rendering import picture_table
from ..scan import Scan
from ..thick_slices import slices_first
from .contenders import BASELINE
from .scores import Score, example_slice
from .trial import AXIS_NAMES, Array, Trial

REPORT_VERSION = 1
_PANEL_PIXELS = 256  # at least, so that captions fit
_PANELS_PER_ROW = 5
_ERROR_PERCENTILE = 99.5


def as_table(scan: Scan, trial: Trial, scores: list[Score]) -> str:
    name, step = AXIS_NAMES[trial.axis], scan.spacing[trial.axis]
    made = f"Averaged every {trial.keep} {name}s" if trial.averaged else f"Kept 1 {name} in {trial.keep}"
    used = " x ".join(str(part.stop - part.start) for part in trial.box)
    lines = [
        f"{made} ({step:.3g} to {step * trial.keep:.3g} mm) of the middle {used} voxels, "
        f"and predicted {len(trial.scored)}.",
        f"Gain is PSNR over {BASELINE}. The scan's own gaps are smaller, so gains there may differ.",
        "",
        f"{'method':<24}{'PSNR dB':>9}{'gain dB':>9}{'SSIM':>9}{'largest error':>15}{'time ms':>10}",
    ]
    lines += [
        f"{score.method:<24}{score.psnr:>9.2f}{_gain(score, scores):>+9.2f}{score.ssim:>9.4f}"
        f"{score.largest_error:>15.5g}{score.seconds * 1e3:>10.0f}"
        for score in scores
    ]
    return "\n".join(lines)


def as_json(scan: Scan, trial: Trial, scores: list[Score]) -> dict[str, Any]:
    """JSON has no infinity, so the PSNR of a perfect prediction is null."""

    def finite(value: float) -> float | None:
        return value if math.isfinite(value) else None

    return {
        "version": REPORT_VERSION,
        "axis": AXIS_NAMES[trial.axis],
        "spacing": scan.spacing[trial.axis],
        "keep": trial.keep,
        "averaged": trial.averaged,
        "region": [[part.start, part.stop] for part in trial.box],
        "predicted_slices": len(trial.scored),
        "value_range": trial.value_range,
        "baseline": BASELINE,
        "methods": [
            {
                "method": score.method,
                "psnr": finite(score.psnr),
                "gain": finite(_gain(score, scores)),
                "ssim": score.ssim,
                "largest_error": score.largest_error,
                "seconds": score.seconds,
            }
            for score in scores
        ],
    }


def as_picture(scan: Scan, trial: Trial, scores: list[Score]) -> Image.Image:
    """One held-out slice and each prediction of it, above their absolute errors on one scale."""
    number = example_slice(trial)
    truth = trial.truth[number]
    errors = {score.method: np.abs(score.example - truth) * trial.known[number] for score in scores}
    white = float(np.percentile(errors[BASELINE], _ERROR_PERCENTILE)) or trial.value_range
    images = {"held-out slice": truth} | {score.method: score.example for score in scores}
    maps = {f"errors: white is {white:.3g}": np.zeros_like(truth)} | errors
    columns = math.ceil(len(images) / math.ceil(len(images) / (_PANELS_PER_ROW + 1)))
    upper, lower = (
        picture_table({name: _panel(scan, trial, image) for name, image in panels.items()}, window, columns)
        for panels, window in ((images, default_window(scan)), (maps, (white, white / 2)))
    )
    return Image.fromarray(np.vstack([np.asarray(upper), np.asarray(lower)]))


def _gain(score: Score, scores: list[Score]) -> float:
    baseline = next(other.psnr for other in scores if other.method == BASELINE)
    return 0.0 if score.psnr == baseline else score.psnr - baseline


def _panel(scan: Scan, trial: Trial, image: Array) -> Scan:
    zoom = math.ceil(_PANEL_PIXELS / max(image.shape))
    values = image.repeat(zoom, axis=0).repeat(zoom, axis=1).T[..., None]
    axes = scan.geometry.axes[:, slices_first(trial.axis)[::-1]]
    return Scan(
        values, Geometry.from_axes(values.shape, axes, (0, 0, 0)), Metadata(oriented=scan.metadata.oriented)
    )
