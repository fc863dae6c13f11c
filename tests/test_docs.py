"""The code of the README and the manual runs, and the reference lists every public name."""

import re
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import uhwt

ROOT = Path(__file__).parents[1]
CODE = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (
        blocks := re.findall(
            r"^```python\n(.*?)^```", page.read_text(encoding="utf-8"), re.MULTILINE | re.DOTALL
        )
    )
}


@pytest.mark.parametrize("page", CODE)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch, request):
    code = "\n".join(CODE[page])
    monkeypatch.chdir(tmp_path)
    # A page reads public files by their bare names.
    if names := set(
        re.findall(r"(?:(?:_dataset|read_table|read_netcdf|read|Surface)\(|path =)\s*\"([^\"]+)\"", code)
    ):
        for path in request.getfixturevalue("data_dir").rglob("*"):
            if path.name in names:
                Path(path.name).symlink_to(path)
    exec(compile(code, page, "exec"), {"__name__": "__main__"})
    plt.close("all")


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"^::: \S+\.(\w+)$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    )
    assert {*uhwt.__all__, *uhwt.datasets.__all__} - {"__version__", "datasets"} <= listed
