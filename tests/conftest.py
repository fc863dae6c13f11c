import os
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real public files, as for the benchmarks. Tests that use it skip when it is absent."""
    folder = Path(
        os.environ.get("UHWT_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data"
    ).resolve()
    if not folder.is_dir():
        pytest.skip("UHWT_DATA names no folder of real files")
    return folder


@pytest.fixture
def mirror(tmp_path, monkeypatch):
    """A server on loopback: the path at which to put a file, and that file's address."""
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    served = tmp_path / "served"
    served.mkdir()
    server = HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=served))
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield served / "gistemp.nc.gz", f"http://127.0.0.1:{server.server_port}/gistemp.nc.gz"
    server.shutdown()
    server.server_close()


@pytest.fixture
def hasty(monkeypatch):
    """Cut short a fit's searches. The same code runs, to a rougher result, so this is for no test of accuracy.

    It does not reach other processes, or fixtures of a wider scope.
    """
    for name, value in {
        "learners.kriging.likelihood._SEARCH_PATCHES": 32,
        "learners.kriging.likelihood._SWEEP_PATCHES": (32, 8),
        "learners.kriging.likelihood._REFINEMENT_VARIANTS": 16,
        "learners.kriging.likelihood._MOST_VARIANTS": 16,
        "learners.kriging.learner._N_BLOCKS": 50,
        "learners.trees.search._ROW_BUDGET": 1,
        "series.space._N_SETS": 300,
    }.items():
        monkeypatch.setattr(f"uhwt.{name}", value)
