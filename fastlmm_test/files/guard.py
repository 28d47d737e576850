"""Keep a spreadsheet from running a label as a formula.

A cell that begins with =, +, - or @ gets an apostrophe in front. So does such a part after a comma,
semicolon or tab, where a spreadsheet that expects another delimiter would cut. A part that already
has apostrophes there gets one more, so that the change can be undone.
"""

import re

# The first line of a scan's output whose names are guarded.
GUARDED_SCAN = re.compile(rb'# \{"file": "fastlmm-test scan", "format": 2\b')

_START = r"(^|[,;\t\r\n])"
_FORMULA = r"""(?=['" ]*[=+\-@\uff1d\uff0b\uff0d\uff20])"""
_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def guarded(label: str) -> str:
    return label if _NUMBER.fullmatch(label) else re.sub(_START + _FORMULA, r"\1'", label)


def unguarded(cell: str) -> str:
    return re.sub(f"{_START}'{_FORMULA}", r"\1", cell)
