"""Other processes compile for this one, only where that is safe, and never outlive it."""

import errno
import importlib
import os
import subprocess
import sys
import time
from contextlib import nullcontext
from pathlib import Path
from unittest.mock import Mock

import numba
import numpy as np
import pytest

import uhwt
from uhwt.cli import compiling as command
from uhwt.cli import main
from uhwt.kernels import caching, workers
from uhwt.kernels.claims import claiming
from uhwt.process import covariance
from uhwt.process.rehearsals import fit_a_process
from uhwt.trees import rehearsals, workspace

fcntl = pytest.importorskip("fcntl", reason="Claims need POSIX locks.")

MODULE = """
import os, pathlib, time
from numba.extending import overload
from uhwt.kernels.caching import cache_folders
from uhwt.kernels.claims import claiming
from uhwt.kernels.compiling import kernel

def mark(): ...

@overload(mark)
def while_compiling():
    pathlib.Path(__file__).with_name("begun").touch()
    return lambda: None

@kernel
def first(number):
    return number + 1

@kernel
def second(number):
    mark()
    return number + 2

def rehearse_second():
    print("noise")
    second(0)

def hold_on():
    with claiming(cache_folders().written, "workers"):
        pathlib.Path(__file__).with_name("held").touch()
        time.sleep(600)

def fail():
    raise ValueError("It went wrong.")
"""


@pytest.fixture
def toy(tmp_path, monkeypatch):
    """A module of kernels, with an empty cache, on a machine with two cores."""
    (tmp_path / "toy.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(workers, "machine_cores", lambda: 2)
    monkeypatch.setattr(workers, "machine_memory", lambda: 10**10)
    yield importlib.import_module("toy")
    del sys.modules["toy"]


def wait_for(path):
    deadline = time.monotonic() + 120
    while not path.exists():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def n_started(toy, monkeypatch):
    """Count the attempts to start a worker. They fail, and the kernel must run all the same."""
    monkeypatch.setattr(subprocess, "Popen", start := Mock(side_effect=OSError(errno.EAGAIN, "")))
    with workers.compiling_ahead(toy.second, [toy.rehearse_second]):
        assert [toy.first(1), toy.second(1)] == [2, 3]
    return start.call_count


def test_a_worker_compiles_ahead_in_silence_and_ends_with_the_block(toy, tmp_path, monkeypatch, capfd):
    started, start = [], subprocess.Popen
    monkeypatch.setattr(subprocess, "Popen", lambda *a, **k: started.append(start(*a, **k)) or started[-1])

    def interrupted_fit():
        with workers.compiling_ahead(toy.second, [toy.rehearse_second, toy.hold_on]):
            toy.first(0)
            wait_for(tmp_path / "begun")
            assert toy.second(1) == 3  # The worker is still compiling it.
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted_fit()
    assert toy.second.stats.cache_hits
    assert [process.returncode is not None for process in started] == [True]
    assert "noise" not in "".join(capfd.readouterr())


def test_a_claim_keeps_others_from_starting_workers_until_its_worker_loses_its_parent(
    toy, tmp_path, monkeypatch
):
    folder = caching.cache_folders().written
    with workers.worker([toy.hold_on]) as process:
        wait_for(tmp_path / "held")
        assert n_started(toy, monkeypatch) == 0
        with claiming(folder, "workers", patience=0.05) as is_had:
            assert not is_had
        process.stdin.close()  # as the system does when the parent is killed
        process.wait(60)
    with claiming(folder, "workers") as is_had:
        assert is_had


OBSTACLES = {
    "one core": (workers, "machine_cores", lambda: 1),
    "little memory": (workers, "machine_memory", lambda: 10**9),
    "frozen": (sys, "frozen", True),
    "embedded": (sys, "executable", "/usr/bin/qgis"),
    "no executable": (sys, "executable", None),
    "no cache": (caching, "_folders", lambda _: caching.CacheFolders((), None)),
    "no locks": (fcntl, "lockf", Mock(side_effect=OSError(errno.ENOLCK, ""))),
}


@pytest.mark.parametrize("obstacle", [None, *OBSTACLES])
def test_a_worker_is_tried_once_unless_something_forbids_it(toy, monkeypatch, obstacle):
    caching.cache_folders()
    if obstacle:
        monkeypatch.setattr(*OBSTACLES[obstacle], raising=False)
    assert n_started(toy, monkeypatch) == (obstacle is None)


def test_no_worker_starts_if_its_kernel_is_cached(toy, monkeypatch):
    toy.second(0)
    assert n_started(importlib.reload(toy), monkeypatch) == 0


def record_forms(monkeypatch, module, name):
    """Return a set that gathers the argument types with which `module` calls this kernel."""
    forms, kernel = set(), getattr(module, name)
    monkeypatch.setattr(module, name, lambda *args: forms.add(numba.typeof(args)) or kernel(*args))
    return forms


@pytest.mark.parametrize(("domain", "n_columns"), [(uhwt.Sphere(), 2), (uhwt.Sphere(), 3), (uhwt.Box(), 2)])
def test_the_first_rehearsal_compiles_the_very_form_that_the_fit_calls(monkeypatch, domain, n_columns):
    monkeypatch.setattr(
        "uhwt.estimators.rehearsals.compiling_ahead", plan := Mock(return_value=nullcontext())
    )
    called, rehearsed = (record_forms(monkeypatch, module, "grow") for module in (workspace, rehearsals))
    X = np.random.default_rng(0).random((20, n_columns))
    uhwt.UHBoostingRegressor(domain, n_estimators=1).fit(X, X[:, 0])
    plan.call_args.args[1][0]()
    assert len(rehearsed) == 1
    assert rehearsed <= called


def test_the_rehearsal_of_the_process_compiles_the_forms_that_a_fit_calls(monkeypatch):
    forms = [record_forms(monkeypatch, covariance, name) for name in ("condition", "differentiate")]
    X = np.random.default_rng(0).uniform(-10, 10, (100, 2))
    X[::2, 0] += 90
    uhwt.UHBoostingRegressor(smooth="only").fit(X, np.sin(X[:, 1] / 5))
    assert all(forms)
    fit_a_process()
    assert list(map(len, forms)) == [1, 1]


def test_the_command_fills_the_cache_on_workers_and_reports_their_errors(toy, monkeypatch, capsys):
    monkeypatch.setattr(command, "REHEARSALS", [toy.rehearse_second])
    assert main(["compile"]) == 0
    assert str(caching.cache_folders().written) in capsys.readouterr().out
    assert not toy.second._cache.is_empty()
    monkeypatch.setattr(command, "REHEARSALS", [toy.fail])
    assert main(["compile"]) == 2
    assert "It went wrong." in capsys.readouterr().err


@pytest.mark.parametrize(("step", "advice"), [("mkdir", "Set NUMBA_CACHE_DIR"), ("replace", "disk full")])
def test_the_command_fails_if_no_cache_can_be_written(toy, monkeypatch, capsys, step, advice):
    monkeypatch.setattr(workers, "machine_cores", lambda: 1)
    monkeypatch.setattr(command, "REHEARSALS", [toy.rehearse_second])
    monkeypatch.setattr(Path, step, Mock(side_effect=OSError(errno.ENOSPC, "")))
    assert main(["compile"]) == 2
    assert advice in capsys.readouterr().err


def test_the_command_reaches_every_kernel():
    """A kernel that is named here needs a call in `uhwt/cli/rehearsals.py`."""
    code = """
import importlib, pkgutil, numba, uhwt.cli, uhwt.kernels
assert uhwt.cli.main(["compile"]) == 0
modules = [importlib.import_module(each.name) for each in pkgutil.walk_packages(uhwt.kernels.__path__, "uhwt.kernels.")]
compiled = {each for module in modules for each in vars(module).values() if numba.extending.is_jitted(each)}
inner = {each.py_func.__globals__.get(name) for each in compiled for name in each.__code__.co_names
         if numba.extending.is_jitted(each.py_func.__globals__.get(name))}
kernels = [each for each in compiled - inner if each.targetoptions.get("nogil")]
assert len(kernels) > 50
assert not (missed := [f"{each.__module__}.{each.__name__}" for each in kernels if not each.overloads]), missed
"""
    environment = os.environ | {"PYTHON_CPU_COUNT": "1"}
    run = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True)
    assert (run.returncode, run.stderr.count("warning")) == (0, 0), run.stderr
