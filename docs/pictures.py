"""Make the guides' pictures afresh: those that their own examples save, and some of the notebooks' figures."""

import base64
import json
import shutil
import tempfile
from pathlib import Path

import matplotlib

import examples

DOCS = Path(__file__).resolve().parent
FIGURES = {  # the notebook, and which of its figures, from 0
    "storey": ("storey_taylor_siegmund", 0),
    "blanchard": ("blanchard_roquain", 3),
    "macdonald": ("macdonald", 3),
    "chen": ("chen_sarkar", 0),
    "barber": ("li_barber", 0),
    "correlation": ("correlation", 0),
}


def figures_of(name):
    cells = json.loads((DOCS.parent / "notebooks" / f"{name}.ipynb").read_text(encoding="utf-8"))["cells"]
    shown = (output.get("data", {}) for cell in cells for output in cell.get("outputs", []))
    return [base64.b64decode("".join(data["image/png"])) for data in shown if "image/png" in data]


if __name__ == "__main__":
    matplotlib.use("agg")
    for picture, (notebook, index) in FIGURES.items():
        (DOCS / "images" / f"{picture}.png").write_bytes(figures_of(notebook)[index])
    for page in DOCS.glob("*.md"):
        if ".savefig(" in page.read_text(encoding="utf-8"):
            with tempfile.TemporaryDirectory() as folder:
                examples.run(page, folder)
                for saved in Path(folder).glob("*.png"):
                    shutil.copy(saved, DOCS / "images")
