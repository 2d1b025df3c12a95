"""Sphinx's settings. `build.py` gathers the pages."""

import re

import entries
from docutils import nodes
from pygments.lexers.special import TextLexer
from sphinx.addnodes import pending_xref

import fdr_frames

project = "fdr_frames"
release = fdr_frames.__version__
html_title = f"{project} {release}"
html_theme = "furo"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_show_copyright = html_copy_source = False
extensions = ["myst_nb", "sphinx_copybutton"]
default_role = "literal"
smartquotes = False  # values such as "bh" must be fit to copy
copybutton_exclude = ".linenos, .gp, .go"
myst_heading_anchors = 3
nb_execution_mode = "off"

_AMBIGUOUS = {"pi0", "estimate", "path", "verb", "study"}  # also the names of columns or arguments
_ENTRIES = {
    spelling: name
    for named in entries.SECTIONS.values()
    for name in named
    for spelling in (name, entries.short(name), name.rpartition(".")[2])
    if spelling not in _AMBIGUOUS
}


def link_names(app, doctree):
    """Make each `bh` or `bh(...)` in a guide a link to its entry."""
    for code in list(doctree.findall(nodes.literal)):
        name = _ENTRIES.get(re.sub(r"(?s)\(.*", "", code.astext()))
        is_linked = isinstance(code.parent, nodes.reference | nodes.title | nodes.inline | pending_xref)
        if name and not is_linked and not app.env.docname.startswith("api/"):
            link = pending_xref(refdomain="py", reftype="obj", reftarget=name, refwarn=True)
            code.replace_self(link)
            link += code


def setup(app):
    app.connect("doctree-read", link_names)
    for language in ("output", "csv"):
        app.add_lexer(language, TextLexer)
