"""Run the examples of docs/plots.md, and save their figures under the names that it links to."""

import io
import re
from pathlib import Path

from matplotlib import pyplot
from PIL import Image

DOCS = Path(__file__).parents[1]

page = (DOCS / "plots.md").read_text(encoding="utf-8")
exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
for number, name in zip(pyplot.get_fignums(), re.findall(r"\((figures/.*)\)", page), strict=True):
    picture = io.BytesIO()
    pyplot.figure(number).savefig(picture, dpi=80)
    Image.open(picture).convert("RGB").quantize(128).save(DOCS / name, optimize=True)
