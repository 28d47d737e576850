"""The examples in the README and the docs run, and print what they show."""

import doctest
import re

import pytest

import fastlmm_test as ft
from tests.support.data import ROOT

EXAMPLE = re.compile(r"```python\n(.*?)```(?:\n\n```\n(.*?)```)?", re.DOTALL)
PAGES = [p for p in [ROOT / "README.md", *ROOT.glob("docs/*.md")] if "```python" in p.read_text()]


@pytest.mark.parametrize("page", sorted(PAGES), ids=lambda page: page.name)
def test_examples(page, capsys, monkeypatch):
    monkeypatch.chdir(ROOT)
    names = {}
    for code, shown in EXAMPLE.findall(page.read_text()):
        exec(code, names)
        assert capsys.readouterr().out.split() == shown.split()


def test_the_packages_own_example():
    assert doctest.testmod(ft) == (0, 3)


def test_every_public_name_is_in_the_docs():
    text = "".join(page.read_text() for page in ROOT.glob("docs/*.md"))
    names = [*ft.__all__, *(name for name in dir(ft.Fit) if not name.startswith("_"))]
    assert [name for name in names if not re.search(rf"[`.]{name}\b", text)] == []


def test_links_between_the_pages_lead_somewhere():
    def anchors(page):
        headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
        return {"", *(re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings)}

    broken = []
    for page in [ROOT / "README.md", ROOT / "benches/README.md", *ROOT.glob("docs/*.md")]:
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            target = page.parent / (name or page.name)
            if not target.exists() or (anchor and anchor not in anchors(target)):
                broken.append((page.name, name, anchor))
    assert broken == []
