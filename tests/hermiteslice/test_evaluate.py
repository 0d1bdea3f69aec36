import json

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage

import hermiteslice as hs
from hermiteslice.evaluation.scores import rank
from hermiteslice.evaluation.trial import Trial
from support.command import hermite
from support.moving import drifting_disc
from support.scans import grid, ramp, scan_of

VOLUME = drifting_disc(np.arange(17) / 2, size=40)


def written(folder, values=VOLUME.T):
    hs.Scan(values, grid(values.shape[:3])).write(folder / "scan.nii")
    return folder / "scan.nii"


def test_scores_agree_with_scikit_image_and_all_outputs_appear(tmp_path):
    metrics = pytest.importorskip("skimage.metrics", reason="needs the test extra")
    run = hermite(
        "evaluate", written(tmp_path), "--json", tmp_path / "a.json", "--picture", tmp_path / "a.png"
    )
    assert (run.status, run.messages) == (0, [])
    report = json.loads((tmp_path / "a.json").read_text())
    scores = {row["method"]: row for row in report["methods"]}
    assert report["version"] == 1 and next(iter(scores)) == "guided"
    assert [line[:24].strip() for line in run.out.splitlines()[4:]] == list(scores)

    truth, peak = VOLUME[1::2].astype(float), float(np.ptp(VOLUME))
    linear = (VOLUME[:-1:2] + VOLUME[2::2]).astype(float) / 2
    options = {
        "data_range": peak,
        "gaussian_weights": True,
        "use_sample_covariance": False,
        "channel_axis": 0,
    }
    for name in ("linear", "SimpleITK linear"):
        assert scores[name]["psnr"] == pytest.approx(
            metrics.peak_signal_noise_ratio(truth, linear, data_range=peak)
        )
        assert scores[name]["ssim"] == pytest.approx(metrics.structural_similarity(truth, linear, **options))
        assert scores[name]["largest_error"] == pytest.approx(np.abs(truth - linear).max())
    spline = ndimage.zoom(VOLUME[::2], (17 / 9, 1, 1), order=3, mode="mirror")[1::2]
    expected = metrics.peak_signal_noise_ratio(truth, spline.astype(float), data_range=peak)
    assert scores["SimpleITK B-spline"]["psnr"] == pytest.approx(expected, abs=0.01)
    assert np.asarray(Image.open(tmp_path / "a.png")).std() > 10


def test_the_sinc_is_simpleitks_own_in_three_dimensions():
    import SimpleITK as sitk

    from hermiteslice.evaluation.contenders import contenders

    trial = Trial.of(
        hs.Scan(VOLUME.T[12:24, 14:24], grid((12, 10, 17))), 2, averaged=False, axis=None, whole=True
    )
    image = sitk.GetImageFromArray(trial.thick)
    expected = sitk.Resample(
        image, (12, 10, 17), sitk.Transform(), sitk.sitkLanczosWindowedSinc, (0, 0, 0), (1, 1, 0.5)
    )
    np.testing.assert_allclose(
        contenders(trial)["SimpleITK Lanczos sinc"](trial), sitk.GetArrayFromImage(expected), atol=1e-3
    )


def test_uneven_slices_are_predicted_at_their_true_positions():
    scan = scan_of(ramp, grid((8, 9, 9), gaps=[1, 1.5, 1, 0.7, 1.2, 1, 0.8, 1.3]))
    scores = {
        score.method: score for score in rank(Trial.of(scan, 2, averaged=False, axis=None, whole=False))
    }
    assert max(scores[name].largest_error for name in ("quintic", "guided", "SimpleITK linear")) < 1e-3


def test_averaging_tries_profiles_and_nan_is_not_scored(tmp_path):
    values = np.stack([VOLUME.T * 0, VOLUME.T], axis=-1)
    values[:2, :2] = np.nan
    run = hermite("evaluate", written(tmp_path, values), "--average", "--keep", 3, "--volume", 2)
    assert run.out.splitlines()[4].startswith("guided --profile") and "nan" not in run.out


def test_only_the_middle_of_a_large_scan_is_used():
    scan = hs.Scan(np.broadcast_to(np.arange(400, dtype="i2"), (512, 300, 400)), grid((512, 300, 400)))
    trial = Trial.of(scan, 2, averaged=False, axis=None, whole=False)
    assert trial.truth.size < 3e6 and trial.box[0] == slice(128, 384) and abs(trial.truth.mean() - 199.5) < 1


@pytest.mark.parametrize(
    ("values", "options", "status", "message"),
    [
        (VOLUME.T[..., :4], [], 1, "needs at least 5"),
        (VOLUME.T * 0, [], 1, "no varying values"),
        (VOLUME.T, ["--volume", 2], 1, "volumes 1 to 1"),
        (VOLUME.T, ["--keep", 1], 2, "--keep"),
        (VOLUME.T, ["--axis", "z"], 2, "--axis"),
        (VOLUME.T, ["--picture", "a.jpg"], 2, ".png"),
    ],
)
def test_what_cannot_be_evaluated_gets_one_line(tmp_path, values, options, status, message):
    run = hermite("evaluate", written(tmp_path, values), *options)
    assert (run.status, run.out, len(run.messages)) == (status, "", 1) and message in run.messages[0]


def test_nothing_is_overwritten_unasked_and_the_input_never(tmp_path):
    path, other = written(tmp_path), tmp_path / "a.json"
    other.write_text("mine")
    before = path.read_bytes()
    assert hermite("evaluate", path, "--json", other).status == 1
    assert hermite("evaluate", path, "--json", path, "--force").status == 1
    assert (other.read_text(), path.read_bytes()) == ("mine", before)
