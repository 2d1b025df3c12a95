"""How many of any set of tests are signals, by closed testing with Simes' test (Goeman et al. 2019).

One event, of chance 1 - e, makes the bound true of every set at once. So the sets may be picked in any way.
"""

from dataclasses import dataclass

import numpy as np

from fdr_frames._arguments import check_number
from fdr_frames._engine.core.faults import Approach
from fdr_frames._engine.core.method import PRDS, Guarantee, Method, Traits
from fdr_frames._engine.kernels.arrays import Floats, Ints, run_starts
from fdr_frames._engine.kernels.fastest_sort import sorted_copy


@dataclass(frozen=True)
class Bound(Method):
    confidence: float = 0.95

    _title = "closed testing with Simes' test to bound the false discoveries among selected tests"
    _traits = Traits(outputs=("min_true",), details=(), approach=Approach.FIXED)
    guarantee = Guarantee(
        "false discovery proportion of every set at once",
        "finite-sample",
        PRDS,
        "Goeman and Solari (2011); Goeman, Meijer, Krebs and Solari (2019)",
        "the sets may be chosen in any way, even from the results",
    )

    def __post_init__(self) -> None:
        check_number("confidence", self.confidence, 0, 1)

    @property
    def e(self) -> float:
        """1 - confidence, without the error of that subtraction."""
        return float(f"{1 - self.confidence:.13g}")

    def most_nulls(self, p: Floats, m: Floats) -> Floats:
        """Return each family's h: the largest i for which its i largest p pass i p(m - i + j) > j e at every j.

        Only a p(k) up to e can fail. It has j = k - m + i, and fails from i = (m - k) e / (e - p(k)) on.
        """
        e = self.e
        p = sorted_copy(p if len(p) > 1 else p[p <= e][None])
        above = m - np.arange(1, p.shape[-1] + 1)  # m - k

        def fails(i: Floats) -> Floats:
            return np.where((i > above) & (i * p <= (i - above) * e), i, np.inf)

        i = np.maximum(np.ceil(np.where(above > 0, above * e / (e - p), 0)), above + 1)
        first_failure = np.min([fails(i - 1), fails(i), fails(i + 1)], axis=0)  # whichever way rounding went
        return np.asarray(
            np.minimum(np.where(p <= e, first_failure, np.inf).min(axis=-1, keepdims=True, initial=np.inf) - 1, m)
        )

    def least_signals(self, h_times_p: Floats, of_set: Ints, size: Ints) -> Ints:
        """Return, for each set, the largest 1 - u + #{its tests with h p <= u e} over u, and at least 0."""
        e = self.e
        useful = np.flatnonzero(h_times_p <= size.take(of_set) * e)
        h_times_p = h_times_p[useful]
        u = np.ceil(h_times_p / e)  # the least that counts each test
        u += (h_times_p > u * e).astype(np.float64) - (h_times_p <= (u - 1) * e)
        width = int(size.max(initial=0)) + 1
        of_set, least_u = np.divmod(sorted_copy(of_set[useful] * width + np.maximum(u, 1).astype(np.int64)), width)
        place = np.arange(len(of_set))
        counted = place + 1 - np.maximum.accumulate(place * run_starts(of_set[None])[0])
        signals = np.zeros(len(size), np.int64)
        np.maximum.at(signals, of_set, 1 - least_u + counted)
        return signals
