import pytest

import fastlmm_test as ft
from fastlmm_test.files import layout


@pytest.fixture
def saved(tmp_path):
    def saved(content, name="data.csv"):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return saved


@pytest.fixture
def read(saved):
    return lambda content, **options: ft.read_table(saved(content), **options)


@pytest.fixture(params=["whole", "sampled"])
def any_size(request, monkeypatch):
    """Also as if the file were far longer than the sample that shows its layout."""
    if request.param == "sampled":
        monkeypatch.setattr(layout, "SAMPLE", 20)
