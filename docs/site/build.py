"""Build the manual as a site, in build/site. It needs no network, and a warning is an error.

The pages are copied with their folders, so that their links work both there and in the repository.
"""

import re
import shutil
import sys
from pathlib import Path

import entries
from sphinx.cmd.build import main as sphinx

HERE = Path(__file__).resolve().parent
ROOT = HERE.parents[1]
SOURCE, SITE = ROOT / "build" / "site-source", ROOT / "build" / "site"


def contents(readme):
    """Return the sidebar: the README's table of pages, with the entries and the notebooks."""
    rows = re.findall(r"(?m)^\| ([^|]+) \| (\[.*) \|$", readme)
    sections = {topic: re.findall(r"\]\((.*?)\.md\)", links) for topic, links in rows}
    sections["Reference"][1:1] = [f"api/{name}" for name in entries.SECTIONS]
    sections["Worked examples"].append("notebooks/index")
    return "".join(tree(pages, ":hidden:", f":caption: {topic}") for topic, pages in sections.items())


def tree(pages, *options):
    return "\n".join(["", "```{toctree}", *options, "", *pages, "```", ""])


def stage():
    shutil.rmtree(SOURCE, ignore_errors=True)
    for pattern in ("docs/*.md", "docs/images/*", "notebooks/*.ipynb", "CHANGELOG.md", "CONTRIBUTING.md"):
        for path in ROOT.glob(pattern):
            copy = SOURCE / path.relative_to(ROOT)
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    notebooks = sorted((path.stem for path in ROOT.glob("notebooks/*.ipynb")), key=lambda name: (name != "tour", name))
    pages = {
        "index.md": readme + contents(readme),
        "notebooks/index.md": "# Notebooks\n" + tree(notebooks, ":titlesonly:"),
    }
    for name, text in (pages | entries.pages()).items():
        (SOURCE / name).parent.mkdir(exist_ok=True)
        (SOURCE / name).write_text(text, encoding="utf-8")


if __name__ == "__main__":
    stage()
    shutil.rmtree(SITE, ignore_errors=True)
    if status := sphinx(["--quiet", "--fail-on-warning", "--conf-dir", str(HERE), str(SOURCE), str(SITE)]):
        sys.exit(status)
    print(f"Open {SITE / 'index.html'}")
