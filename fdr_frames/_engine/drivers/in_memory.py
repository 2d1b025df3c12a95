"""Run a procedure on tests that are all in memory, in stacks of equal-sized families."""

from collections.abc import Callable, Collection
from dataclasses import replace
from operator import itemgetter
from typing import NamedTuple, TypeVar

import numpy as np

from fdr_frames._engine.checks import policy
from fdr_frames._engine.checks.families import Scrutiny, examine
from fdr_frames._engine.core.method import BOOLEANS, Procedure
from fdr_frames._engine.core.roles import N_TESTS
from fdr_frames._engine.core.tests import Context, Results, Rows, Tests
from fdr_frames._engine.drivers.repairs import StandIn, completed, stand_ins
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints, count_true
from fdr_frames._engine.kernels.segments import Block, blocks
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes

Result = TypeVar("Result")


class FamilyError(InputError):
    """An error in one family of a stack."""

    def __init__(self, message: str, families: Bools) -> None:
        super().__init__(message)
        self.family = int(np.argmax(families))


class Stack(NamedTuple):
    """Families of one size. `places` picks their rows from the table, one family after another."""

    tests: Tests
    families: Ints
    places: Ints | Bools | slice

    def row_of(self, family: int) -> int | None:
        """Return a row of one of its families, if the table has several."""
        return int(self.places[family, 0]) if isinstance(self.places, np.ndarray) and self.places.ndim == 2 else None


def each_stack(rows: Rows, function: Callable[[Stack], Result], slices: int = 1) -> list[Result]:
    """Map `function` over the tested rows, a stack of families at a time."""
    tested = rows.tested

    def attempt(stack: Stack) -> Result:
        try:
            with np.errstate(all="ignore"):
                return function(stack)
        except InputError as error:
            row = stack.row_of(error.family) if isinstance(error, FamilyError) else None
            raise InputError(f"{rows.locate(row)}: {error}") from None

    if rows.family is None:
        places = slice(None) if tested is None else tested
        tests = rows.tests.map(lambda column: column[places][None])
        return [attempt(Stack(tests, np.zeros(1, np.int64), places))] if tests.shape[-1] else []
    kept = None if tested is None else np.flatnonzero(tested)

    def attempt_block(block: Block) -> Result:
        places = block.places if kept is None else kept[block.places]
        return attempt(Stack(rows.tests.map(lambda column: column[places]), block.codes, places))

    family = rows.family if kept is None else rows.family[kept]
    return parallel.each(attempt_block, blocks(family, slices), rows.family.size)


def record_findings(context: Context, rows: Rows, stack: Stack) -> None:
    """Count the findings on a stack in its notes, each with the first family that it concerns."""
    for finding in context.findings:
        flags = finding.families
        place = ""
        if flags.any():
            are_families = len(flags) == len(stack.families)  # and not groups
            place = rows.locate(stack.row_of(int(flags.argmax())) if are_families else None)
        policy.record(finding, context.notes, place)


def stated_size(tests: Tests) -> Floats:
    """Return each family's m: its `n_tests`, or else its number of rows."""
    families, m = tests.shape
    if N_TESTS not in tests:
        return np.full((families, 1), float(m))
    return checked_size(tests[N_TESTS].min(axis=-1, keepdims=True), tests[N_TESTS].max(axis=-1, keepdims=True), m)


def checked_size(least: Floats, most: Floats, rows: int) -> Floats:
    """Return each family's `n_tests`, given its least and greatest value and the number of tested rows."""
    if (varies := least != most).any():
        low = least[varies][0]
        high = most[varies][0]
        message = f"n_tests runs from {low:.0f} to {high:.0f}, but must be constant in a family. Is over= missing?"
        raise FamilyError(message, varies)
    if (short := least < rows).any():
        message = (
            f"n_tests is {least[short][0]:.0f}, but there are {rows} p-values. "
            "It must count every test that was run, these included."
        )
        raise FamilyError(message, short)
    return least


def run(
    method: Procedure, rows: Rows, outputs: Collection[str], *, alpha: float, scrutiny: Scrutiny
) -> tuple[Results, Notes]:
    """Return the `outputs` for every row: NaN, or false, where it is not tested. The findings are yet to be judged."""
    method = method._at_level(alpha)
    length = rows.length
    whole = rows.family is None and rows.tested is None and length > 0
    out: Results = {} if rows.family is None else {name: blank(name, length) for name in outputs}

    def run_stack(stack: Stack) -> Notes:
        tests = stack.tests
        context = Context(alpha, stated_size(tests), tests, wanted_details(method, outputs))
        context.notes.family_sizes[tests.shape[-1]] = tests.shape[0]
        others = []
        if scrutiny.check:
            common = examine(tests, method._traits.approach, scrutiny, is_whole_table=rows.family is None)
            others = stand_ins(method, tests, common, context)
        results = _with_stand_ins(method, others, tests, context, outputs)
        if scrutiny.check:
            record_findings(context, rows, stack)
        for name in outputs:
            values = results.pop(name)
            if whole and values.shape == tests.shape and values.flags.writeable:
                out[name] = values[0]
            elif rows.family is None:
                out[name] = blank(name, length)
                out[name][stack.places] = values[0]
            else:
                out[name][stack.places] = values
        return context.notes

    notes = Notes().merge(each_stack(rows, run_stack, method._traits.stack_slices))
    return {name: out[name] if name in out else blank(name, length) for name in outputs}, notes


def _with_stand_ins(
    method: Procedure, others: list[StandIn], tests: Tests, context: Context, outputs: Collection[str]
) -> Results:
    """Run each stand-in on its families, and the procedure itself on the rest."""
    if not others:
        return _decided(method, tests, context, outputs)
    results = {name: blank(name, tests.shape) for name in outputs}
    rest = ~np.any([other.families for other in others], axis=0)
    for procedure, families in [*others, StandIn(method, rest)]:
        if families.any():
            some = tests.map(itemgetter(families))
            own = replace(context, family_size=context.family_size[families], sample=some)
            found = completed(_decided(procedure, some, own, outputs), outputs)
            for name in outputs:
                results[name][families] = found[name]
    return results


def _decided(method: Procedure, tests: Tests, context: Context, outputs: Collection[str]) -> Results:
    results = with_decisions(method._run(tests, context), context.alpha, "neg_log10_q" in outputs)
    if "rejected" in results:
        method._review_rejections(count_true(results["rejected"]), context)
    return results


def blank(output: str, length: int | tuple[int, ...]) -> Array:
    """Return an output for rows that are not tested."""
    return np.zeros(length, bool) if output in BOOLEANS else np.full(length, np.nan)


def wanted_details(method: Procedure, outputs: Collection[str]) -> frozenset[str]:
    return frozenset(method._traits.details).intersection(outputs)


def with_decisions(results: Results, alpha: float, logs_wanted: bool = False) -> Results:
    """Complete a procedure's "q", or "log10_q", with the columns that follow from it."""
    if "q" not in results and "log10_q" not in results:
        return results
    q = np.power(10.0, results["log10_q"]) if "log10_q" in results else results["q"]
    results = {**results, "q": q, "rejected": parallel.elementwise(lambda part: part <= alpha, q)}
    if logs_wanted:
        results["neg_log10_q"] = 0.0 - (results["log10_q"] if "log10_q" in results else np.log10(q))
    return results
