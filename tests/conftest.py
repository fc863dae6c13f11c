from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def data_dir():
    """The folder of real public files beside the checkout. Tests that use it skip when it is absent."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("../shared/data is absent")
    return folder
