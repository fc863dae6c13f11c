import os
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
def test_an_example_runs_with_no_input_and_writes_only_where_told(script, tmp_path):
    out = tmp_path / "out"
    finished = subprocess.run(
        [sys.executable, script, "--out", out],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "Agg"},
        capture_output=True,
        text=True,
        check=False,
    )
    assert finished.returncode == 0, finished.stderr
    assert list(tmp_path.iterdir()) == [out]
    sizes = [path.stat().st_size for path in out.iterdir()]
    assert sizes
    assert all(sizes)
