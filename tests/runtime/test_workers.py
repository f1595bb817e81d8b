import _thread
import contextvars
import signal
import threading
import time

import pytest

from wpcn_torch.runtime.compiled import leaf
from wpcn_torch.runtime.stopping import stop_requested
from wpcn_torch.runtime.workers import map_in_order


@leaf
def spin(most):
    """Returns whether it was stopped."""
    for _ in range(most):  # noqa: SIM110
        if stop_requested():
            return True
    return False


def interruptibly(work):
    (done,) = map_in_order(lambda _: work(), [None], 1)
    return done


@pytest.mark.parametrize("workers", [1, 3])
def test_results_come_in_order_and_jobs_are_drawn_lazily(workers):
    drawn, name = [], contextvars.ContextVar("name")
    name.set("the caller's")

    def work(job):
        time.sleep(1e-3 * (job % 3))
        return job, name.get()

    results = map_in_order(work, (drawn.append(job) or job for job in range(40)), workers)
    assert next(results) == (0, "the caller's")
    assert len(drawn) < 4 * workers
    assert [job for job, _ in results] == list(range(1, 40))


def test_jobs_run_side_by_side():
    meeting = threading.Barrier(3, timeout=30)
    assert sorted(map_in_order(lambda _: meeting.wait(), range(3), 3)) == [0, 1, 2]


def test_a_failed_job_stops_the_kernels_of_the_others_and_no_later_work():
    assert not spin(10)
    running, stopped = threading.Event(), []

    def work(job):
        if job:
            running.set()
            stopped.append(spin(10**11))
        running.wait()
        raise ValueError("a bad job")

    with pytest.raises(ValueError, match="a bad job"):
        list(map_in_order(work, range(2), 2))
    assert stopped == [True]
    assert not spin(10)
    assert not interruptibly(lambda: spin(10))


@pytest.mark.parametrize("inner_workers", [1, 2])
def test_ctrl_c_stops_a_kernel_within_nested_work(inner_workers):
    assert not spin(10)
    stopped = []

    def inner(_):
        _thread.interrupt_main()
        stopped.append(spin(10**11))

    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
    try:
        with pytest.raises(KeyboardInterrupt):
            interruptibly(lambda: list(map_in_order(inner, [0], inner_workers)))
    finally:
        signal.signal(signal.SIGINT, before)
    assert stopped == [True]
