"""GMK's guard against correlation. It raises the estimate of false discoveries, and never reads a masked side.

A factor that all tests share makes small p many just as it makes large p scarce, so the mirror undercounts. And a
group can be lucky as a whole. The rules are ours: docs/constants.md defines them, and docs/proofs.md proves
that the FDR of independent tests stays at most alpha.

H, A and B are kept in knockoffs, which is s times a number of false discoveries.
"""

from collections.abc import Callable

import numpy as np

from fdr_frames._engine.core.stepping import bh_on_lines, sorted_bh_rejections
from fdr_frames._engine.kernels import parallel
from fdr_frames._engine.kernels.arrays import Floats, Ints, at
from fdr_frames._engine.kernels.segments import weighted_quantiles
from fdr_frames._engine.procedures.gmk.barrier import Masked, States, Turn
from fdr_frames._engine.procedures.gmk.checkpoints import Curve, checkpoints
from fdr_frames._engine.procedures.gmk.mask import WINDOW_WIDTH
from fdr_frames._engine.procedures.gmk.score_table import ScoreTable
from fdr_frames._engine.procedures.gmk.seen import LARGE, Seen
from fdr_frames._engine.procedures.signals.doubt import LabelGroups, ranks_in_groups

TENTH = 0.1  # pi counts the p above this
_LEAST_PROMISING = 1 / 3
_SHORT_LIST = 150  # with this many candidates the mirror is half trusted
_BH_LEVEL = 0.35  # over 1 + s: the level at which BH counts the signals of the other groups


class Guard:
    """The guard of a stack of families. It follows the turns of a model, unless every family is one cell."""

    def __init__(self, masked: Masked, table: ScoreTable | None) -> None:
        self.masked = masked
        self.table = table
        self.s = masked.mask.stretch
        self.one_cell = np.bincount(masked.cells.family)[:, None] == 1
        self.expected, self.deficit = Curve(*masked.u.shape), Curve(*masked.u.shape)  # T and d
        size = np.full(len(masked.u), float(masked.m)) if table is None else table.size
        self.columns = LabelGroups.of_each_column(masked.cells, size)
        self.seen = Seen(masked, size, wants_psi=bool(self.columns))
        # For each column and family, how many lines were masked when its alarm came on; 0 while it is off.
        self.alarm_at = np.zeros((len(self.columns), len(masked.u), 1), np.int64)

    def start(self, turn: Turn) -> None:
        """Test the alarms, and work out T and d, before any of the turn's tests is revealed."""
        assert self.table is not None
        for groups, alarm_at in zip(self.columns, self.alarm_at, strict=True):
            np.maximum(alarm_at, turn.first * groups.alarm(self.seen.psi)[:, None], out=alarm_at)
        self.seen.wants_psi = not self.alarm_at.all()
        n = checkpoints(turn)
        worst = self.table.scores(at(turn.order, n - 1))
        self.expected.add(turn, n, self.table.summed_thresholds(worst))
        self.deficit.add(turn, n, self._deficit_of_least_promising(self.table.thresholds(worst[:, -1])))

    def _deficit_of_least_promising(self, t: Floats) -> Floats:
        """Return d: the share of large p that the tests of lowest threshold t lack, although they should look null."""
        family = self.masked.cells.family
        size = self.seen.size
        chosen = t <= weighted_quantiles(t, size, family, _LEAST_PROMISING)[family]
        seen = np.bincount(family, chosen * self.seen.large)
        expected = np.bincount(family, chosen * size * self._chance_seen_large(t))
        return np.asarray(1 - seen / expected)[:, None]

    def _chance_seen_large(self, t: Floats) -> Floats:
        """Return a null's chance to be seen as large, if the tests up to t are masked. The window is always seen."""
        return np.maximum(1 - LARGE - self.s * t, WINDOW_WIDTH)

    def false_discoveries(self, states: States) -> Floats:
        """Return H: the mirror's count, or more if the list is short or the least promising tests do not look null."""
        m = self.masked.m
        expected, deficit = self._expected_and_deficit(states)
        mirror = 1 + states.knockoffs
        pi = (mirror + states.unmasked_above_tenth) / ((1 - TENTH) * m)
        distrust = _SHORT_LIST / (_SHORT_LIST + states.candidates) + 2 * np.maximum(deficit, 0)
        c = np.minimum(1, np.minimum(pi, distrust))
        return np.asarray(np.maximum(mirror, self.s * c * expected))

    def states_in_doubt(self, candidates: Ints) -> int:
        """Return a number of masked lines beyond which H is surely the mirror's count. It only saves time."""
        last = int(self.masked.count.max())
        if len(self.one_cell) > 1 or self.one_cell.any():
            return last
        while (first := last - parallel.SLICE) > 0:
            r = int(candidates[0, first - 1])
            distrust = _SHORT_LIST / (_SHORT_LIST + r) + 2 * max(self.deficit.most(first, last), 0)
            if self.s * distrust * self.expected.most(first, last) > first - r:
                break
            last = first
        return last

    def _expected_and_deficit(self, states: States) -> tuple[Floats, Floats]:
        """Return T and d. In a family of one cell, t is the largest masked u, and d is renewed at each state."""
        if states.unmasked_large is None:
            return self.expected.at(states.masked), self.deficit.at(states.masked)
        m = self.masked.m
        t = self.masked.u[:, states.masked[0] - 1 : states.masked[-1]]
        expected = m * t
        deficit = 1 - states.unmasked_large / (m * self._chance_seen_large(t))
        if not self.one_cell.all():
            expected = np.where(self.one_cell, expected, self.expected.at(states.masked))
            deficit = np.where(self.one_cell, deficit, self.deficit.at(states.masked))
        return expected, deficit

    def doubts_a_group(self) -> bool:
        return bool(self.alarm_at.any()) or any(groups.is_small.any() for groups in self.columns)

    def group_bounds(self, least: Floats) -> Floats:
        """Return each test's largest B, given the least H up to each state. It is 0 outside the doubted groups."""
        u = self.masked.u
        by_bh = self._found_by_bh()
        bounds = np.zeros(u.size)
        for groups, alarm_at in zip(self.columns, self.alarm_at, strict=True):
            group = parallel.gather(groups.of_cell, self.masked.cell)
            discoveries = np.bincount(group.take(by_bh), self.masked.number_at(by_bh), len(groups.size))
            doubted = np.flatnonzero(parallel.gather(groups.doubted(alarm_at[:, 0] > 0), group) & np.isfinite(u))
            group = parallel.gather(group, doubted)
            v = parallel.gather(u, doubted)
            rank = ranks_in_groups(group, v, self.masked.number_at(doubted))
            k_times_e = groups.n_groups[groups.family] * groups.evidence(group, v, rank, discoveries)
            before_alarm = self._least_before(least, alarm_at)[groups.family, 0]
            a = np.where(groups.is_small, np.inf, before_alarm)
            bounds[doubted] = np.maximum(bounds[doubted], self._bound(k_times_e, a)(group, v, rank))
        return bounds

    def _found_by_bh(self) -> Ints:
        """Return the places that BH rejects, when it is run on u."""
        u = self.masked.u
        level = _BH_LEVEL / (1 + self.s)
        if self.masked.number is not None:
            return np.flatnonzero(bh_on_lines(u[0], self.masked.number[0], level))
        return np.flatnonzero(np.arange(u.shape[-1]) < sorted_bh_rejections(u, level))

    def _bound(self, k_times_e: Floats, a: Floats) -> Callable[[Ints, Floats, Ints], Floats]:
        """Return B = min(m u, r K E, A) as a function of a test's group, its u and its rank r."""
        m = self.masked.m

        @parallel.sliced
        def bound(group: Ints, u: Floats, rank: Ints) -> Floats:
            in_knockoffs = self.s * np.minimum(m * u, rank * k_times_e.take(group))
            return np.asarray(np.minimum(in_knockoffs, a.take(group)))

        return bound

    def _least_before(self, least: Floats, masked: Ints) -> Floats:
        """Return A: the least H of the states with more tests masked, and infinity if there are none."""
        return np.where(masked < self.masked.count, at(least, np.minimum(masked, least.shape[-1] - 1)), np.inf)
