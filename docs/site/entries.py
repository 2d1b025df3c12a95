"""A page for each public name, made from its signature and docstring."""

import inspect
import re
import textwrap

import pandas as pd
from sphinx.ext.napoleon import Config, GoogleDocstring

import fdr_frames
from fdr_frames import methods, simulate
from fdr_frames._api.reports import Reports
from fdr_frames._backends.parquet.plan import Plan

_NAPOLEON = Config(napoleon_use_param=False, napoleon_custom_sections=["Returns", ("Columns", "params_style")])
_ACCESSOR = pd.DataFrame().fdr
_CATALOGUE = methods.catalogue()


def _public(owner, home):
    names = getattr(owner, "__all__", dir(owner))
    found = {f"{home}.{name}": getattr(owner, name) for name in names if not name.startswith("_")}
    return {name: value for name, value in found.items() if inspect.isroutine(value) or inspect.isclass(value)}


_ON_TABLES = _public(_ACCESSOR, "df.fdr")
_REPORTS = {name: value for name, value in _ON_TABLES.items() if hasattr(Reports, value.__name__)}
SECTIONS = {
    "verbs": {name: value for name, value in _ON_TABLES.items() if name not in _REPORTS},
    "reports": _REPORTS,
    "plots": _public(_ACCESSOR.plot, "df.fdr.plot"),
    "methods": _public(methods, "methods"),
    "functions": _public(fdr_frames, "fdr_frames") | {"Plan.write": Plan.write, "Plan.collect": Plan.collect},
    "simulation": _public(simulate, "simulate"),
}


def short(name):
    return re.sub(r"^(df\.fdr|methods|simulate|fdr_frames)\.", "", name)


def signature(value):
    """Return the arguments and their defaults. The docstring says what each may be."""
    if inspect.isclass(value) and issubclass(value, BaseException):
        return ""
    arguments = [each for each in inspect.signature(value).parameters.values() if each.name != "self"]
    return str(inspect.Signature([each.replace(annotation=each.empty) for each in arguments]))


def promise(value):
    """Return what a method guarantees at its default settings."""
    for row in _CATALOGUE.itertuples():
        if type(row.method) is value:
            words = f"{row.controls}, {row.kind}, under {row.dependence}"
            return f'\n\nAs `"{row.name}"` in `{row.verb}`, its guarantee is: {words}. Source: {row.source}.'
    return ""


def entry(name, value):
    kind = "class" if inspect.isclass(value) else "function"
    body = textwrap.indent(str(GoogleDocstring(inspect.getdoc(value) + promise(value), _NAPOLEON)), "   ")
    title = short(name)
    return f"{title}\n{'=' * len(title)}\n\n.. py:{kind}:: {name}{signature(value)}\n   :no-contents-entry:\n\n{body}\n"


def listing(section, named):
    title = f"API: {section}"
    summaries = {name: " ".join(inspect.getdoc(value).split("\n\n")[0].split()) for name, value in named.items()}
    items = "".join(f":doc:`{name}`\n   {summary}\n\n" for name, summary in summaries.items())
    hidden = "".join(f"   {name}\n" for name in named)
    return f"{title}\n{'=' * len(title)}\n\n{items}.. toctree::\n   :hidden:\n\n{hidden}"


def pages():
    """Return the text of each page, by its path."""
    listings = {f"api/{section}.rst": listing(section, named) for section, named in SECTIONS.items()}
    each = {f"api/{name}.rst": entry(name, value) for named in SECTIONS.values() for name, value in named.items()}
    return listings | each
