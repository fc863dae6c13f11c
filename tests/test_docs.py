"""The code of the README and the manual runs on sample data alone, and the reference lists every public name."""

import re
import shlex
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

import uhwt
from uhwt.cli import main

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(py\w*|sh)\n(.*?)^```", re.MULTILINE | re.DOTALL)
CODE = {
    page.name: blocks
    for page in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
    if (blocks := BLOCK.findall(page.read_text(encoding="utf-8")))
}


@pytest.mark.parametrize("page", CODE)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"__name__": "__main__"}
    for language, code in CODE[page]:
        if language == "sh":
            for command in re.findall(r"^uhwt (.*)", code, re.MULTILINE):
                assert not main(shlex.split(command, comments=True)), command
        else:
            exec(compile(code, page, "exec"), names)
    plt.close("all")


def test_the_reference_lists_every_public_name():
    listed = set(
        re.findall(r"^::: \S+\.(\w+)$", (ROOT / "docs" / "api.md").read_text(encoding="utf-8"), re.MULTILINE)
    )
    assert {*uhwt.__all__, *uhwt.datasets.__all__} - {"__version__", "datasets"} <= listed


def test_the_readme_links_to_files_that_exist():
    for page in ("README.md", "CONTRIBUTING.md"):
        links = re.findall(r"\]\(([^)#:]+)[)#]", (ROOT / page).read_text(encoding="utf-8"))
        assert links
        assert [link for link in links if not (ROOT / link).exists()] == []
