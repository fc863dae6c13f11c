import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
QUICKER = {"posterior": "--stations 100"}


def pictures(folder):
    return {path.name for path in folder.glob("*.png")}


@pytest.mark.usefixtures("hasty")
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.name)
def test_an_example_needs_no_input_writes_only_where_told_and_is_in_the_gallery(
    script, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    flags = ["--out", str(out := tmp_path / "out"), *QUICKER.get(script.stem, "").split()]
    monkeypatch.setattr(sys, "argv", [str(script), *flags])
    runpy.run_path(str(script), run_name="__main__")
    plt.close("all")
    assert list(tmp_path.iterdir()) == [out]
    sizes = [path.stat().st_size for path in out.iterdir()]
    assert sizes
    assert all(sizes)
    needs_opengl = {"mesh.png"} if script.stem == "mesh" else set()
    assert pictures(ROOT / "docs" / "gallery" / script.stem) == pictures(out) | needs_opengl != set()
