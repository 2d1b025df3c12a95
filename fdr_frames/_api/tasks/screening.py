"""What a task does about the faults of a whole table: it refuses the table, or reads it in another way."""

from collections.abc import Iterable, Iterator
from dataclasses import replace

from fdr_frames._columns.reading import Reading
from fdr_frames._engine.checks import policy, spellings
from fdr_frames._engine.checks.families import Scrutiny
from fdr_frames._engine.checks.policy import Repair
from fdr_frames._engine.checks.whole_table import Glance
from fdr_frames._engine.core.faults import Approach, Finding
from fdr_frames._engine.core.roles import N_TESTS
from fdr_frames._notes import Notes


def findings_of(glance: Glance, reading: Reading, scrutiny: Scrutiny) -> Iterator[Finding]:
    return glance.findings(reading.scale, may_be_cut=not scrutiny.assume_complete and N_TESTS not in reading.roles)


def responded(findings: Iterable[Finding], reading: Reading, approach: Approach, column: str, notes: Notes) -> Reading:
    """Return the reading with the repairs that the findings call for, or refuse them."""
    for finding in findings:
        policy.record(finding, notes, column)
        policy.conclude(notes, approach)
        repair = policy.response(finding.fault, approach).repair
        if repair is Repair.SHIFT_LATTICE:
            reading = replace(reading, lattice=int(finding.detail))
        elif repair is Repair.COUNT_DROPPED:
            reading = replace(reading, counts_dropped=True)
    return reading


def spelled_alike(reading: Reading, glance: Glance) -> Reading:
    """Return the reading that takes every piece's text by the spelling which fits the whole table."""
    chosen = {slot: spellings.chosen(fitting) for (slot, _), fitting in glance.spellings.items()}
    return replace(reading, spellings=chosen)
