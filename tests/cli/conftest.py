from typing import NamedTuple

import pytest

from uhwt.cli import main


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def uhwt(tmp_path, monkeypatch, capsys):
    """Run the command in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def run(command, *more, status=0):
        try:
            code = main([*command.split(), *map(str, more)])
        except SystemExit as stop:
            code = stop.code
        outcome = Outcome(code, *capsys.readouterr())
        assert outcome.status == status, outcome.err
        return outcome

    return run
