import os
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
