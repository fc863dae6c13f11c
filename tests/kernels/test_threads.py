import signal
import subprocess
import sys
import threading
import time

import pytest

from uhwt.kernels import compiling
from uhwt.threads import count_threads, reporting, run_each


def test_results_keep_their_order():
    assert run_each(lambda number: number**2, range(50), 4) == [number**2 for number in range(50)]


@pytest.mark.parametrize("n_jobs", [0, 1.5, "all"])
def test_a_bad_thread_count_is_refused(n_jobs):
    with pytest.raises(ValueError, match="n_jobs"):
        count_threads(n_jobs)


def test_ctrl_c_stops_running_tasks_at_their_next_step():
    steps, both_running = [], threading.Barrier(2)

    def long_task(number):
        both_running.wait()
        if number == 0:
            signal.raise_signal(signal.SIGINT)
        run_each(lambda step: steps.append(time.sleep(0.01)), range(3000), 1)

    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            run_each(long_task, range(2), 2)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert len(steps) < 3000


def test_ctrl_c_while_the_threads_start_stops_those_that_have(monkeypatch):
    steps, started, start = [], [], threading.Thread.start

    def start_only_one(thread):
        if started:
            raise KeyboardInterrupt
        started.append(start(thread))

    monkeypatch.setattr(threading.Thread, "start", start_only_one)
    with pytest.raises(KeyboardInterrupt):
        run_each(lambda _: run_each(lambda step: steps.append(time.sleep(0.01)), range(300), 1), range(2), 2)
    assert len(steps) < 300


@pytest.mark.parametrize("helper", ["kernels.vectors", "trees.triangles", "trees.frechet"])
def test_a_change_to_an_imported_helper_makes_a_kernel_stale(monkeypatch, helper):
    growing, kriging, read = (
        "uhwt.kernels.trees.growing",
        "uhwt.kernels.kriging.prediction",
        compiling._source,
    )
    before = {name: compiling._fingerprint(name) for name in (growing, kriging)}
    monkeypatch.setattr(compiling, "_source", lambda name: read(name) + "# changed" * name.endswith(helper))
    assert compiling._fingerprint(growing) != before[growing]
    assert compiling._fingerprint(kriging) == before[kriging]


def test_a_second_process_compiles_nothing():
    code = """
import numpy as np, uhwt
from numba.core import event
X = np.random.default_rng(0).uniform(-80, 80, (60, 2))
with event.install_recorder("numba:compile") as compilations:
    uhwt.UHBoostingRegressor(random_state=0).fit(X, X[:, 0]).predict_interval(X)
"""
    exec(code, {})
    subprocess.run([sys.executable, "-c", code + "assert not compilations.buffer"], check=True)


@pytest.mark.parametrize("n_allowed", [0, 1])
def test_the_threads_that_the_system_allows_do_all_the_work(monkeypatch, n_allowed):
    allowance, start, done = iter(range(1, n_allowed + 1)), threading.Thread.start, []

    def start_if_allowed(thread):
        if not next(allowance, 0):
            raise RuntimeError("can't start new thread")
        start(thread)

    monkeypatch.setattr(threading.Thread, "start", start_if_allowed)
    run_each(done.append, range(20), 4)
    assert done == list(range(20))


def test_an_error_in_a_task_reaches_the_caller():
    with pytest.raises(IndexError):
        run_each([1, 2].__getitem__, range(9), 3)


def test_progress_needs_no_console(monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    with reporting(True, "Fitting"):
        assert run_each(abs, [-1, -2], 1) == [1, 2]
