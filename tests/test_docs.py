"""The docs' examples run, and their tables, names and links are current."""

import re
import runpy
from pathlib import Path

import pytest

from docs import examples
from fdr_frames import __version__

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples.examples(page)], ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order_and_print_what_is_shown(page, tmp_path):
    if "import scanpy" in text(page):
        pytest.importorskip("scanpy", reason="`python dev.py notebooks` runs this page, in an environment with scanpy")
    examples.run(page, tmp_path)


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda script: script.name)
def test_the_example_scripts_run(script):
    runpy.run_path(str(script))


@pytest.mark.parametrize("page", [*PAGES, ROOT / "CHANGELOG.md", ROOT / "CONTRIBUTING.md"], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]*))?\)", text(page)):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", text(linked))
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor


def test_the_readme_lists_every_page():
    assert all(f"docs/{page.name}" in text(PAGES[0]) for page in PAGES[1:])


def test_the_table_of_methods_is_the_catalogue():
    script = runpy.run_path(str(ROOT / "docs" / "catalogue_table.py"))
    assert script["table"]() in text(script["PAGE"]), "run: python docs/catalogue_table.py"


def test_each_picture_is_shown():
    for picture in (ROOT / "docs" / "images").iterdir():
        assert any(f"images/{picture.name})" in text(page) for page in PAGES), picture.name


def test_the_citation_and_the_changelog_have_this_version():
    assert f"\nversion: {__version__}\n" in text(ROOT / "CITATION.cff")
    assert re.search(r"(?m)^## (.*)", text(ROOT / "CHANGELOG.md"))[1] == __version__
