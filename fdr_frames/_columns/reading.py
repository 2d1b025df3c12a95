"""From columns to the engine's rows: which are tested, their family, and every check on a value."""

from __future__ import annotations

import math
import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import Enum
from typing import Any

import numpy as np

from fdr_frames._arguments import check_choice, check_flag, check_number, check_whole
from fdr_frames._columns.column import Codes, Column, in_order_of_text, joint_codes
from fdr_frames._columns.covariates import read_covariates
from fdr_frames._columns.draws import read_draws
from fdr_frames._columns.evidence import SCALES, excluding, read_e, read_p, round_off
from fdr_frames._columns.ranking import read_ranks
from fdr_frames._engine.core.roles import (
    DECOY,
    GROUP,
    LOG10,
    ORDER,
    OVER,
    SCORE,
    SPECTRUM,
    WHERE,
    Covariates,
    Draws,
    EValues,
    Flags,
    Matrix,
    Numbers,
    P,
    PValueColumns,
    PValues,
    Ranks,
    Role,
    SortedLabels,
)
from fdr_frames._engine.core.tests import Covariate, Rows, Tests
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints
from fdr_frames._engine.procedures.competition import best_of_each
from fdr_frames._notes import Notes

Columns = Mapping[str, Column]


class Implied(Enum):
    """Columns that a Series, an expression or an array has without being told."""

    SELF = "its own values"
    POSITION = "each value's position"


def slots_of(inputs: Mapping[str, object], role: str) -> list[str]:
    """Return the slots "over:0", "over:1", ... of a role that takes several columns."""
    return [slot for slot in inputs if slot.startswith(f"{role}:")]


@dataclass(frozen=True)
class Reading:
    """What to read, and how. The first of the `roles` decides which rows are tests.

    `columns` maps each slot, a role's name or as in `slots_of`, to whatever names that column in the user's back end.
    """

    roles: Sequence[Role[Any]]
    columns: Mapping[str, object]
    implied: Mapping[str, Any]  # the roles that are one number, or the position
    scale: str | None  # None, unless the first role is given as logarithms
    descending: bool  # ORDER is reversed, or a higher SCORE is better
    # What the checks of the whole table have settled:
    spellings: Mapping[str, str] = field(default_factory=dict)  # by which to read the text of some slots
    lattice: int = 0  # N, if p is b/N and must become (b + 1)/(N + 1)
    counts_dropped: bool = False  # the rows that `where` leaves out are tests with p = 1

    @classmethod
    def of(cls, roles: Sequence[Role[Any]], slots: Mapping[str, object], scale: object, descending: bool) -> Reading:
        """Check the arguments, and set apart the slots that hold no column."""
        check_flag("descending", descending)
        columns = dict(slots)
        implied = {}
        for role in roles:
            spec = columns.get(role.name)
            kind = role.kind
            if isinstance(kind, Numbers) and kind.or_number and isinstance(spec, numbers.Real):
                ends = kind.ends[0] + (")" if kind.high == math.inf else kind.ends[1])
                check_number(role.name, spec, kind.low, kind.high, ends)
                if kind.whole:
                    check_whole(role.name, spec, -math.inf)
                implied[role.name] = columns.pop(role.name)
            elif spec is Implied.POSITION:
                implied[role.name] = columns.pop(role.name)
        scales = SCALES.get(PValues if roles[0] == P else type(roles[0].kind), [])
        chosen = check_choice("scale", scale, scales) if scales else None
        return cls(roles, columns, implied, None if chosen in scales[:1] else chosen, descending)

    def also_over(self, keys: Sequence[object]) -> Reading:
        """Return the reading with its families split by further key columns."""
        if not keys:
            return self
        slots = {f"over:{index}": key for index, key in enumerate(keys, len(slots_of(self.columns, "over")))}
        return replace(self, roles=list(dict.fromkeys([*self.roles, OVER])), columns={**self.columns, **slots})

    @property
    def first(self) -> str:
        """The slot of the first column."""
        return next(iter(self.columns))

    def read(self, columns: Columns, notes: Notes) -> Rows:
        """Check the values of the rows that are tested; others may hold anything."""
        length = len(columns[self.first])
        first = self.roles[0]
        tested = wanted = columns["where"].flags("where") if "where" in columns else None
        dropped = None
        spellings: dict[tuple[str, Hashable], frozenset[str]] = {}
        found: dict[Role[Any], Array] = {}
        keys: dict[Role[Any], Codes] = {}
        covariates: list[Covariate] = []
        # An order comes first, since a row without one need have no p.
        for role in sorted(self.roles, key=lambda role: role != ORDER):
            kind = role.kind
            column = columns.get(role.name)
            if (implied := self.implied.get(role.name)) is not None:
                is_position = implied is Implied.POSITION
                found[role] = np.arange(float(length)) if is_position else np.broadcast_to(float(implied), length)
            elif isinstance(kind, Covariates):
                listed = {slot: columns[slot] for slot in slots_of(columns, role.name) or [role.name]}
                found[role], covariates, fitting = read_covariates(listed, tested, self.spellings, notes)
                spellings |= fitting
            elif column is None:
                several = [columns[slot] for slot in slots_of(columns, role.name)]
                if isinstance(kind, Draws):
                    found[role] = read_draws(several, tested)
                elif isinstance(kind, PValueColumns):
                    found |= _p_columns(several, self.scale, tested, notes)
                elif isinstance(kind, Matrix):
                    found[role] = np.column_stack([_numbers(each, kind.each, tested) for each in several])
                    if kind.each.missing == "untested":
                        tested = excluding(tested, np.isnan(found[role].sum(axis=-1)))
                elif isinstance(kind, SortedLabels):
                    keys[role] = in_order_of_text(joint_codes(several))
                else:
                    keys[role] = joint_codes(several)
            elif isinstance(kind, PValues):
                p, log10, tested = read_p(column, self.scale, tested, notes)
                dropped = None if wanted is None else ~wanted & (p >= 0) & (p <= 1)
                found |= self._repaired(p, log10, dropped)
                if self.counts_dropped and tested is not None and dropped is not None:
                    tested = tested | dropped
                    dropped = None
            elif isinstance(kind, EValues):
                found[role], log10, tested = read_e(column, self.scale, tested, notes)
                found |= {} if log10 is None else {LOG10: log10}
            elif isinstance(kind, Numbers | Ranks):
                kind = replace(kind, missing="untested") if role is first else kind
                if isinstance(kind, Numbers):
                    found[role] = _numbers(column, kind, tested)
                else:
                    found[role], fits = read_ranks(column, tested, self.spellings.get(role.name))
                    spellings |= {} if fits is None else {(role.name, column.name): fits}
                tested = excluding(tested, np.isnan(found[role])) if kind.missing == "untested" else tested
            elif isinstance(kind, Flags) and role != WHERE:
                found[role] = column.flags(role.name, tested, required=kind.missing == "refused")
        if isinstance(first.kind, Numbers):
            _check_bounds(columns[self.first], first.kind, found, tested)
        if self.descending and ORDER in found:
            found[ORDER] = -found[ORDER]
        over = keys.pop(OVER, None)
        if spectrum := keys.pop(SPECTRUM, None):
            for slot in slots_of(columns, SPECTRUM.name):
                columns[slot].refuse_missing(tested, "Name every row's spectrum, or leave those rows out with where=.")
            codes = joint_codes([Column(0, each.codes) for each in (spectrum, over) if each]).codes
            tested = _best_matches(codes, found[SCORE] if self.descending else -found[SCORE], found[DECOY], tested)
        group = keys.get(GROUP)
        tests = Tests(found | {role: codes.codes for role, codes in keys.items()}, covariates=covariates)
        if group:
            tests = replace(tests, n_groups=group.count, labels=group.labels)
            _note_measured_group([columns[slot] for slot in slots_of(columns, "group")], group.count, notes)

        def locate(row: int | None) -> str:
            if row is None or not over:
                return str(columns[self.first])
            family = (f"{columns[slot].name}={columns[slot].cell(row)!r}" for slot in slots_of(columns, "over"))
            return f"{columns[self.first]}, in the family {', '.join(family)}"

        labels = {role: codes.labels for role, codes in keys.items()}
        return Rows(tests, length, tested, over.codes if over else None, locate, dropped, spellings, labels)

    def _repaired(self, p: Floats, log10: Floats | None, dropped: Bools | None) -> dict[Role[Any], Array]:
        if self.lattice:
            p = (p * self.lattice + 1) / (self.lattice + 1)
            with np.errstate(all="ignore"):  # a row that is not tested may hold anything
                log10 = None if log10 is None else np.log10(p)
        if self.counts_dropped and dropped is not None:
            p = np.where(dropped, 1, p)
            log10 = None if log10 is None else np.where(dropped, 0, log10)
        return {P: p} if log10 is None else {P: p, LOG10: log10}


def _p_columns(
    several: Sequence[Column], scale: str | None, wanted: Bools | None, notes: Notes
) -> dict[Role[Any], Array]:
    """Return rows x columns of p, and of its logarithm if that was given; NaN where there is no test."""
    found: dict[Role[Any], list[Floats]] = {P: [], LOG10: []}
    for column in several:
        p, log10, tested = read_p(column, scale, wanted, notes)
        for role, values in ((P, p), (LOG10, log10)):
            if values is not None:
                found[role].append(values if tested is None else np.where(tested, values, np.nan))
    return {role: np.column_stack(values) for role, values in found.items() if values}


def _best_matches(spectrum: Ints, strength: Floats, is_decoy: Bools, tested: Bools | None) -> Bools:
    rows = slice(None) if tested is None else tested
    best = np.zeros(len(spectrum), bool)
    best[rows] = best_of_each(spectrum[rows], strength[rows], is_decoy[rows])
    return best


def _numbers(column: Column, kind: Numbers, tested: Bools | None) -> Floats:
    values = column.numbers(tested)
    slack = kind.slack and round_off(column, kind.slack)
    good = np.isnan(values) if kind.missing != "refused" else np.zeros(len(values), bool)
    above = values > kind.low if kind.ends[0] == "(" else values >= kind.low - slack
    below = values < kind.high if kind.ends[1] == ")" else values <= kind.high + slack
    good |= above & below & (np.floor(values) == values if kind.whole else True)
    column.refuse(~good if tested is None else ~good & tested, kind.wrong, kind.remedy)
    return np.clip(values, kind.low, kind.high) if kind.slack else values


def _check_bounds(column: Column, kind: Numbers, found: Mapping[Role[Any], Array], tested: Bools | None) -> None:
    values = {role.name: each for role, each in found.items()}
    for bound in kind.bounds:
        broken = np.asarray(sum(values[name] for name in bound.lesser) > sum(values[name] for name in bound.greater))
        what = f"for which {' + '.join(bound.lesser)} would exceed {' + '.join(bound.greater)}"
        column.refuse(broken if tested is None else broken & tested, what, bound.remedy)


def _note_measured_group(group: Sequence[Column], count: int, notes: Notes) -> None:
    if len(group) == 1 and len(group[0]) >= count - 1 > max(100, len(group[0]) / 4):
        notes.add(
            "measured group",
            any(isinstance(label, float) and label % 1 > 0 for label in map(group[0].cell, range(50))),
            f"group={group[0].name!r} looks like a measurement: nearly every row is a group of its own, which "
            "loses discoveries. Pass it to gmk(covariate=), or cut it into a few bins.",
        )
