"""Hommel's procedure in O(m log m), after Meijer, Krebs and Goeman (2019)."""

import numpy as np

from fdr_frames._engine.core.method import PRDS, Guarantee, register
from fdr_frames._engine.core.stepping import largest_rejected
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels.arrays import Floats, at, count_at_most, start_of_run
from fdr_frames._engine.kernels.hull import minorant_corners
from fdr_frames._engine.procedures.stepwise import SIMES_UNDER_PRDS, Fixed


def simes_of_largest(p: Floats, n: Floats) -> Floats:
    """Return, for x = 0..m-1, Simes' p for all but the x smallest of n tests: (n - x) min p(k) / (k - x), k > x.

    The minimum is where a line from (x, 0) touches the convex minorant of the points (k, p(k)). A corner takes
    over from the one before it at the x where the line through both meets the axis.
    """
    families, m = p.shape
    corner = minorant_corners(p)
    family, k = np.nonzero(corner[:, 1:])
    before = start_of_run(corner)[family, k]
    k = k + 1
    low = p[family, before]
    high = p[family, k]
    takes_over = np.where(high > low, np.ceil(before + 1 - low / (high - low) * (k - before)), 0)
    touches = np.zeros((families, m), np.int64)
    np.maximum.at(touches, (family, np.maximum(takes_over, 0).astype(np.int64)), k)
    touches = np.maximum.accumulate(touches, axis=-1)
    x = np.arange(m)
    return np.asarray(np.minimum(at(p, touches) * ((n - x) / (touches + 1 - x)), 1))


def hommel(p: Floats, n: Floats) -> Floats:
    """Return the adjusted value of each sorted p, the least, over x, of max((n - x) p, B(x)).

    B(x) is the greatest Simes p among the sets of more than n - x largest p-values: at levels from B(x) up,
    Hommel's count of possible nulls is at most n - x. Tests that `n_tests` adds have p = 1.
    FWER wherever Simes' test is valid (Hommel 1988), as under PRDS (Benjamini and Yekutieli 2001).
    """
    m = p.shape[-1]
    bound = np.pad(np.maximum.accumulate(simes_of_largest(p, n), axis=-1), ((0, 0), (1, 0)))
    # The first term falls with x and the second rises, so the least is on one side of their crossing.
    x = np.minimum(count_at_most(bound[:, :-1] / (n - np.arange(m)), p) - 1, m - 1)
    return np.asarray(np.minimum(np.minimum((n - x) * p, np.maximum(at(bound, x + 1), (n - x - 1) * p)), 1))


@register("adjust", "hommel", "ho")
class Hommel(Fixed):
    """Closed testing with Simes' test, which rejects all that Hochberg does, and also needs independence or PRDS."""

    _title = "Hommel's procedure"
    _traits = Fixed._traits._replace(exact_in_logs=False)
    guarantee = Guarantee(
        "FWER", "finite-sample", PRDS, f"Hommel (1988); {SIMES_UNDER_PRDS}; Meijer, Krebs and Goeman (2019)"
    )

    def _run(self, tests: Tests, context: Context) -> Results:
        q = tests.by_p.restore(hommel(tests.by_p.values, context.family_size))
        return {"q": q, "threshold": largest_rejected(tests.p, q <= context.alpha)} if context.details else {"q": q}
