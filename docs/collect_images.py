"""Copy the figures that the docs show from results/ to docs/images/, made small. `make images` runs it."""

import re
from pathlib import Path

from PIL import Image

ROOT = Path(__file__).parent.parent
WIDTH = 1300

pages = "".join(page.read_text(encoding="utf-8") for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
# docs/images/STUDY.FIGURE.png comes from results/STUDY/FIGURE.png.
for study, figure in set(re.findall(r"images/(\w+)\.([\w-]+)\.png", pages)):
    picture = Image.open(ROOT / "results" / study / f"{figure}.png").convert("RGB")
    picture.thumbnail((WIDTH, WIDTH), Image.Resampling.LANCZOS)
    small = picture.quantize(256, Image.Quantize.MAXCOVERAGE, kmeans=2, dither=Image.Dither.NONE)
    small.save(ROOT / "docs" / "images" / f"{study}.{figure}.png", optimize=True)
