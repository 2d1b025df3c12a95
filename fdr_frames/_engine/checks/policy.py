"""What is done about each fault: one table. An answer that is known to be wrong is repaired, or refused."""

from collections.abc import Callable, Mapping
from enum import Enum
from typing import NamedTuple

import numpy as np

from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Approach, Fault, Finding
from fdr_frames._errors import InputError
from fdr_frames._notes import Notes, Prevalence


class Repair(Enum):
    """Each value says what was done."""

    SHIFT_LATTICE = "So each p was taken as (p N + 1)/(N + 1), with N = {detail}."
    COUNT_DROPPED = "So the rows that it leaves out were counted as tests with p = 1."
    USE_BH = "So BH was used, which takes every test for a null."
    USE_GBH = "So gbh() with its generic weights was used."
    LEAVE_OUT_SPIKE = "So they were left out of the fit."
    WIDEN_TAILS = "So p was taken from a t distribution, with a degree of freedom for every three tests."
    OWN_NULLS = "So each test was compared with its own, as with pool=False."
    LEAVE_MISSING = "So expected_false and ci_level are missing."


Quorum = Callable[[int, int], bool]  # given how many families have a fault, and how many were examined
_FEW_FAMILIES = 20


def _never(flagged: int, examined: int) -> bool:
    return False


def _any(flagged: int, examined: int) -> bool:
    return True


def _beyond_chance(flagged: int, examined: int) -> bool:
    """Among thousands of healthy families, a few fail any check."""
    return 50 * flagged > examined


def _most(flagged: int, examined: int) -> bool:
    return 2 * flagged > examined


def _one_of_few(flagged: int, examined: int) -> bool:
    """Among many families, some may be nothing but signals."""
    return examined < _FEW_FAMILIES or _most(flagged, examined)


class Response(NamedTuple):
    """The flagged families get the repair. The call is refused if there are enough of them, and else it may warn."""

    repair: Repair | None = None
    refuses: Quorum = _never
    warns: Quorum = _never


def _repaired(repair: Repair, refuses: Quorum = _never) -> Response:
    return Response(repair, refuses, warns=_any)


_PASS = Response()
REFUSE = Response(refuses=_beyond_chance)
_FIXED = Approach.FIXED
_ALONE = Approach.TEST_BY_TEST

# `...` stands for every other approach.
POLICY: Mapping[Fault, Mapping[object, Response]] = {
    faults.TOP_HITS: {_ALONE: _PASS, ...: REFUSE},
    faults.CUT_FAMILY: {
        _ALONE: _PASS,
        _FIXED: Response(refuses=_most, warns=_one_of_few),
        Approach.ONLINE: Response(refuses=_one_of_few),
        ...: _repaired(Repair.USE_BH, refuses=_one_of_few),
    },
    faults.FILTERED: {_ALONE: _PASS, _FIXED: _repaired(Repair.COUNT_DROPPED), ...: REFUSE},
    faults.ZEROS: {...: _repaired(Repair.SHIFT_LATTICE)},
    faults.SEVERAL_LATTICES: {...: REFUSE},
    faults.PLAIN_P: {...: REFUSE},
    faults.DERIVED: {...: REFUSE},
    faults.FEW_NEAR_ONE: {Approach.FROM_LARGE_P: _repaired(Repair.USE_BH), Approach.ORDERED: REFUSE, ...: _PASS},
    faults.MATRIX_FILLER: {...: REFUSE},
    faults.LONG_FILLER: {...: REFUSE},
    faults.NO_ORDER: {...: REFUSE},
    faults.HITS_ALONE: {...: REFUSE},
    faults.OUT_OF_RANGE: {...: _repaired(Repair.USE_GBH)},
    faults.SETS_LEFT_OUT: {...: REFUSE},
    faults.CUT_COUNTS: {...: Response(refuses=_most)},
    faults.NO_LOSERS: {...: Response(refuses=_one_of_few)},
    faults.WRONG_DIRECTION: {...: REFUSE},
    faults.SPIKE_AT_ZERO: {_ALONE: _repaired(Repair.LEAVE_OUT_SPIKE), ...: REFUSE},
    faults.FEW_FOR_A_NULL: {...: _repaired(Repair.WIDEN_TAILS)},
    faults.UNSIGNED_Z: {...: REFUSE},
    faults.NULL_MISFIT: {...: REFUSE},
    faults.UNLIKE_NULLS: {...: _repaired(Repair.OWN_NULLS)},
    faults.TIED_FOR_JIN: {...: REFUSE},
    faults.COARSE_LATTICE: {...: REFUSE},
    faults.FORGOTTEN_FAMILIES: {...: _repaired(Repair.LEAVE_MISSING)},
}


def response(fault: Fault, approach: Approach) -> Response:
    row = POLICY[fault]
    return row.get(approach, row[...])


def matters(fault: Fault, approach: Approach) -> bool:
    return response(fault, approach) != _PASS


def record(finding: Finding, notes: Notes, place: str = "") -> None:
    """Count a finding. `place` names its column, and its first family."""
    flags = finding.families
    bare = Finding(finding.fault, detail=finding.detail, subject=finding.subject)
    notes.count((finding.fault, finding.subject), Prevalence(int(np.count_nonzero(flags)), flags.size, bare, place))


def _place_in_table(found: Prevalence) -> int:
    assert isinstance(found.finding, Finding)
    return list(POLICY).index(found.finding.fault)


def conclude(notes: Notes, approach: Approach, has_families: bool = False) -> None:
    """Refuse the call, or turn the findings that were counted into warnings."""
    if not notes.findings:
        return
    found = sorted((each for each in notes.findings.values() if each.flagged), key=_place_in_table)
    notes.findings.clear()
    for flagged, examined, finding, place in found:
        assert isinstance(finding, Finding)
        repair, refuses, warns = response(finding.fault, approach)
        if refuses(flagged, examined):
            start = f"{place}: " if place else ""
            raise InputError(f"{start}{finding.seen} {finding.fault.remedy} For the plain formula, pass check=False.")
        if warns(flagged, examined):
            done = f" {repair.value.replace('{detail}', finding.detail)}" if repair else ""
            message = f"{finding.seen}{done} {finding.fault.remedy}"
            notes.causes[finding.fault.name] = message, flagged * has_families
