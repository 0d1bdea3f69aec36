import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_array_equal

import hermite_core as hc
from hermite_core.threads import progress_share, report_progress, run_tasks


def test_tasks_really_run_side_by_side():
    meeting = threading.Barrier(3, timeout=30)
    with hc.use_threads(3):
        run_tasks(lambda _: meeting.wait(), range(3))
    assert not meeting.broken


def test_a_failing_task_stops_the_rest_and_is_raised():
    done = []

    def work(task):
        done.append(1 / (task - 3))

    with hc.use_threads(1), pytest.raises(ZeroDivisionError):
        run_tasks(work, range(100))
    assert len(done) == 3


def test_progress_is_shared_out_and_can_cancel():
    seen = []
    with report_progress(seen.append), hc.use_threads(1), progress_share(1, 2):
        run_tasks(abs, range(2))
    assert seen == [0.75, 1, 1]

    def cancel(_):
        raise InterruptedError

    with report_progress(cancel), hc.use_threads(1), pytest.raises(InterruptedError):
        hc.resample(np.ones(9), [np.arange(0, 8, 0.5)])


def upsampled(seed):
    with hc.use_threads(2):
        return hc.resample(
            np.random.default_rng(seed).random((20, 200, 200)),
            [np.arange(0, 19, 0.2), None, np.arange(0, 199, 0.7)],
        )


def test_callers_on_several_threads_do_not_disturb_each_other():
    with ThreadPoolExecutor(3) as pool:
        for seed, result in enumerate(pool.map(upsampled, range(3))):
            assert_array_equal(result, upsampled(seed))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="this system cannot fork")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_gets_threads_of_its_own():
    expected = upsampled(0)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert_array_equal(pool.apply_async(upsampled, [0]).get(60), expected)
