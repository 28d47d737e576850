import pytest

from fastlmm_test.cli import main
from tests.support.data import dataset


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run in a folder that holds sleep.csv. It gives the status, the output and the errors."""
    monkeypatch.chdir(tmp_path)
    dataset("sleepstudy").to_csv("sleep.csv", index=False)
    return lambda *arguments: (main(arguments), *capsys.readouterr())
