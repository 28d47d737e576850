"""A result lays itself out once, in sections, which show as text at a prompt and as HTML."""

import html
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from fastlmm_test import text

# Inline, since a notebook that is not trusted loses its style sheets.
_TABLE = "border-collapse:collapse;margin:0.2em 0;table-layout:auto"
_CELL = "padding:0.2em 0.7em;white-space:pre;font-variant-numeric:tabular-nums;text-align:"
# MathJax 2 and 3 skip these classes, so that the dollars in a label stay dollars.
_NO_MATHS = "tex2jax_ignore mathjax_ignore"


@dataclass(frozen=True)
class Table:
    """(heading, cells) pairs. The first `labels` columns align left, the rest right."""

    columns: Sequence[tuple[str, Sequence[str]]]
    labels: int = 0


@dataclass(frozen=True)
class Note:
    """Prose, which is wrapped, and left out if it is empty."""

    words: str


Section = Sequence[str | Table | Note]  # a first part that is a string is its title


class Displayed:
    """For a result of one section. A dataclass must leave `repr` to it."""

    def _section(self) -> Section:
        raise NotImplementedError

    def __repr__(self) -> str:
        return as_text([self._section()])

    def _repr_html_(self) -> str:
        return as_html([self._section()])


def as_text(sections: Iterable[Section]) -> str:
    return "\n\n".join(
        "\n".join(line for part in section for line in _lines(part))
        for section in sections
        if section
    )


def as_html(sections: Iterable[Section]) -> str:
    body = "".join(
        '<div style="margin-bottom:0.8em">'
        + "".join(_element(part, first=i == 0) for i, part in enumerate(section))
        + "</div>"
        for section in sections
        if section
    )
    return f'<div class="{_NO_MATHS}">{body}</div>'


def _lines(part: str | Table | Note) -> list[str]:
    if isinstance(part, Table):
        return text.table(part.columns, part.labels)
    return text.paragraphs([part.words]) if isinstance(part, Note) else [text.printable(part)]


def _element(part: str | Table | Note, *, first: bool) -> str:
    if isinstance(part, Table):
        headings, cells = zip(*part.columns, strict=True)
        head = _row("th", headings, part.labels)
        body = "".join(_row("td", row, part.labels) for row in zip(*cells, strict=True))
        return f'<table style="{_TABLE}"><thead>{head}</thead><tbody>{body}</tbody></table>'
    if isinstance(part, Note):
        return part.words and f'<div style="max-width:48em"><em>{_escaped(part.words)}</em></div>'
    title = f"<strong>{_escaped(part.removesuffix(':'))}</strong>"
    return f"<div>{title if first else _escaped(part)}</div>"


def _row(tag: str, cells: Sequence[str], labels: int) -> str:
    elements = (
        f'<{tag} style="{_CELL}{"left" if j < labels else "right"}">{_escaped(cell)}</{tag}>'
        for j, cell in enumerate(cells)
    )
    return f"<tr>{''.join(elements)}</tr>"


def _escaped(words: str) -> str:
    return html.escape(text.printable(words))
