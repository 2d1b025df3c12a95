"""What every plot starts from: the tested rows of one family, and what a method makes of them."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

from fdr_frames._api.docstrings import Docstring
from fdr_frames._api.plots.drawing import pyplot
from fdr_frames._api.source import BackEnd
from fdr_frames._api.tasks.screening import findings_of, responded
from fdr_frames._columns.label_order import codes_in_order
from fdr_frames._columns.reading import Columns, slots_of
from fdr_frames._engine.checks import policy
from fdr_frames._engine.checks.families import Scrutiny
from fdr_frames._engine.checks.whole_table import Glance
from fdr_frames._engine.core.method import Method
from fdr_frames._engine.core.roles import COVARIATE, GROUP, OVER, Role
from fdr_frames._engine.core.tests import Results, Rows, Tests
from fdr_frames._engine.drivers import comparison, in_memory
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes

_AS_THEY_ARE = Scrutiny(check=False)  # for the plots of the p-values themselves, which are there to show faults
Plot = TypeVar("Plot", bound=Callable[..., Any])

_HELP = {
    "group": "the column(s) whose groups are shown, or used by the method.",
    "over": "column(s) that split the rows into families, each with its own panels.",
    "bins": "the number of bars.",
    "strata": "the number of stretches of the covariate.",
    "pi0": "an estimator of the share of true nulls, or a number.",
    "method": "the procedure whose thresholds are drawn.",
    "methods": "names from `compare`, or values from `methods`.",
    "ax": "the matplotlib axes to draw on. Without it a new figure is made.",
    "settings": "further arguments of the verb.",
}


def documented(plot: Plot) -> Plot:
    """List every argument in a plot's docstring."""
    plot.__doc__ = Docstring.of(plot.__doc__, _HELP).in_full(plot)
    return plot


class Plotting:
    """The plots' way to the columns of a back end."""

    def __init__(self, source: BackEnd, load: Callable[[Mapping[str, object]], Columns]) -> None:
        self._source = source
        self._load = load

    def _read(
        self, given: Mapping[Role[Any], Any], scale: str, descending: bool = False, scrutiny: Scrutiny = _AS_THEY_ARE
    ) -> tuple[Rows, Columns]:
        """Return the tested rows alone, and the columns that they came from.

        A plot that gives OVER gets its families as groups, with their keys first in each label.
        """
        pyplot()
        reading = self._source._reading({**given, OVER: given.get(OVER)}, scale, descending)
        notes = Notes()
        columns = self._load(reading.columns)
        rows = reading.read(columns, notes)
        if scrutiny.check:
            findings = findings_of(Glance.of(rows, whole=True), reading, scrutiny)
            repaired = responded(findings, reading, comparison.APPROACH, rows.locate(None), notes)
            rows = rows if repaired is reading else repaired.read(columns, Notes())
        notes.announce(False)
        if rows.family is not None and OVER not in given:
            raise InputError(
                "This plot is of one family. Pass the rows of one group, or one line of an array, or pool it with "
                "axis=None."
            )
        rows = replace(rows, tests=_with_labels_in_order(rows.tests, columns), family=None)
        if (tested := rows.tested) is not None:
            rows = replace(
                rows, tests=rows.tests.map(lambda column: column[tested]), length=int(tested.sum()), tested=None
            )
        return rows, columns


def _with_labels_in_order(tests: Tests, columns: Columns) -> Tests:
    """Number the groups, and the labels of each covariate, in the order in which they are shown."""
    found = dict(tests.columns)
    covariates = list(tests.covariates)
    for place, slot in enumerate(slots_of(columns, COVARIATE.name)):
        if covariates[place].labels:
            found[COVARIATE] = found[COVARIATE].copy()
            found[COVARIATE][:, place], count, labels = codes_in_order([columns[slot]])
            covariates[place] = covariates[place]._replace(labels=labels, n_labels=count)
    if keys := [columns[slot] for role in ("over", "group") for slot in slots_of(columns, role)]:
        found[GROUP], count, labels = codes_in_order(keys)
        return Tests(found, count, labels, covariates)
    return Tests(found, covariates=covariates)


def details(method: Method, rows: Rows, alpha: float, scrutiny: Scrutiny, *names: str) -> Results:
    results, notes = in_memory.run(method, rows, ["rejected", *names], alpha=alpha, scrutiny=scrutiny)
    policy.conclude(notes, method._traits.approach)
    notes.announce(False)
    return results
