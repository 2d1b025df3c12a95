"""Look for what makes p-values unfit for these procedures.

Healthy p-values have a density that never rises, whatever the signals. Each check is a one-sided binomial test
of a rise, with a least size as well, so that a large study is not flagged for a trifle.
"""

from collections.abc import Callable, Sequence

import numpy as np

from fdr_frames._engine.checks.advice import COUNTS
from fdr_frames._engine.checks.cut_lists import looks_cut
from fdr_frames._engine.checks.derived import derived_columns
from fdr_frames._engine.checks.near_one import TopCounts, stops_short
from fdr_frames._engine.checks.policy import POLICY
from fdr_frames._engine.checks.ties import denominator_of, has_spike, is_discrete, looks_adjusted
from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.roles import GROUP
from fdr_frames._engine.core.tests import Tests
from fdr_frames._engine.kernels.arrays import Array, Bools, Floats, Ints, count_at_most

FEW_TESTS = 100  # below this, an asymptotic guarantee says little
_LEVEL = 1e-3  # of each check
_LEAST_RISE = 1.15

_LATTICE = faults.ZEROS.name
_WITH_ZEROS = f"{_LATTICE}: with zeros"
_IN_LONG_FORM = f"{faults.LONG_FILLER.name}: in long form"
_KEYS = {faults.ZEROS: _WITH_ZEROS, faults.SEVERAL_LATTICES: _WITH_ZEROS, faults.LONG_FILLER: _IN_LONG_FORM}
# A finding that has two kinds of advice has two keys, which differ after a colon.
ADVICE = {
    "spike at 1": f"Discrete tests and tests with no data do this. bh() allows for it; gmk() and the adaptive rules "
    f"lose power. {COUNTS} Leave rows out only by a rule that does not look at p, such as a least count. If the values "
    "are Bonferroni's or Holm's adjusted ones, use the raw p-values.",
    "discrete tests": f"Exact tests do this. bh() allows for it; gmk() and the adaptive rules lose power. {COUNTS}",
    "already adjusted": "Use the raw p-values: in DESeq2's table pvalue, not padj. Adjusting twice loses discoveries.",
    "no logarithms": faults.PLAIN_P.remedy,
    "U shape": "One-sided tests do this when some effects go the other way: use two-sided tests if those matter. "
    "So do conservative tests, as of genes with few counts: bh() allows for them, and ihw() with that count as its "
    "covariate regains power.",
    "rise towards 1": "The tests are conservative, or one-sided in the wrong direction. bh() allows for it but loses "
    "power: check the side and the standard errors, or try empirical_null().",
    "hump in the middle": "Null p-values are not uniform: the model, the variance or the null distribution is wrong, "
    "or the tests are strongly correlated. Fix the tests first, and do not trust gmk() or an estimate of pi0.",
    "too few near 1": faults.FEW_NEAR_ONE.remedy,
    "cut list": faults.TOP_HITS.remedy,
    "where derived from p": faults.FILTERED.remedy,
    "matrix filler": faults.MATRIX_FILLER.remedy,
    _IN_LONG_FORM: faults.LONG_FILLER.remedy,
    _LATTICE: "bh() allows for permutation p-values of the form (b + 1)/(B + 1), which "
    "empirical_p() makes. Give gmk() and accumulate() denominator= for those, and gmk() digits= for rounded ones; "
    "better, go back to the unrounded values.",
    _WITH_ZEROS: faults.ZEROS.remedy,
    "too few tests": "Use bh() or adaptive(), which hold at any size, not qvalue(). The other checks can see little "
    "here.",
    **{f"{name} derived from p": faults.DERIVED.remedy for name in ("group", "order", "covariate", "weights")},
    **{f"{name} has no order": faults.NO_ORDER.remedy for name in ("order", "covariate")},
    "group with non-uniform nulls": "Look at plot.histogram(group=). Nulls that lean towards 1 only cost power; a hump "
    "can break the guarantee of gmk() and gbh(). Fix those groups' tests, or use bh().",
}
ADVICE |= {fault.name: fault.remedy for fault in POLICY if fault.name not in ADVICE}


def diagnose(tests: Tests, of_table: Sequence[Finding]) -> Array:
    """Return families x findings, in the order of `ADVICE`: the detail in words, or None."""
    p = tests.by_p.values
    families, m = p.shape
    details = np.full((families, len(ADVICE)), None, object)

    def report(finding: str, flags: Bools | np.bool_ | bool, detail: Callable[[int], str] | str) -> None:
        flagged = np.flatnonzero(np.broadcast_to(np.reshape(flags, -1), families)).tolist()
        details[flagged, list(ADVICE).index(finding)] = list(map(detail, flagged)) if callable(detail) else detail

    report("too few tests", m < FEW_TESTS, f"The family has {m} test{'s' * (m != 1)}.")

    def report_finding(finding: Finding) -> None:
        key = _KEYS.get(finding.fault, finding.fault.name.replace("{subject}", finding.subject))
        report(key, finding.families, finding.seen)

    for finding in of_table:
        report_finding(finding)
    in_table = {finding.fault for finding in of_table}
    if faults.PLAIN_P in in_table:
        return details
    is_filtered = faults.FILTERED in in_table
    cut = looks_cut(p)[:, None] | (faults.TOP_HITS in in_table)
    adjusted = looks_adjusted(p) & ~cut
    capped = stops_short(p)[:, None] & (p[:, :1] < p[:, -1:])
    discrete = is_discrete(p) & ~adjusted
    cut |= capped & ~adjusted & ~discrete
    report("already adjusted", adjusted, "The values are tied in runs, as the q-values of BH are.")
    report(
        "cut list",
        cut & (not is_filtered),
        lambda f: f"No p-value is above {p[f, -1]:.3g}, as if the list had been filtered or capped.",
    )
    spike = has_spike(p)
    report("spike at 1", spike, lambda f: f"{np.count_nonzero(p[f] == 1)} of {m} p-values are exactly 1.")
    denominator = denominator_of(p)
    report("discrete tests", discrete & ~spike, "Most p-values above 0.1 are tied with others.")
    report(
        _LATTICE,
        ~np.isnan(denominator) & in_table.isdisjoint([faults.ZEROS, faults.SEVERAL_LATTICES]),
        lambda f: f"The p-values above 0.1 are all multiples of 1/{denominator[f, 0]:.0f}.",
    )
    # In these the counts in bins say more about the ties than about the tests.
    coarse = (denominator < 100) | discrete | adjusted
    rise, hump = (~coarse & ~cut & (chance < _LEVEL) for chance in _shape(p))
    small = count_at_most(p, [0.05, 0.5])
    peak = small[:, :1] > 1.5 * (small[:, 1:] - small[:, :1]) / 9
    report("U shape", rise & peak, "P-values pile up near 1 as well as near 0.")
    report("rise towards 1", rise & ~peak, "P-values pile up near 1, where nulls should be flat.")
    report("hump in the middle", hump, "P-values are denser in the middle than on either side of it.")
    thin = (TopCounts.of(p, whole=True).too_few()[:, None] | capped) & ~(cut | adjusted | hump | is_filtered)
    report_finding(Finding(faults.FEW_NEAR_ONE, thin))

    derived = list(derived_columns(tests))
    for finding in derived:
        report_finding(finding)
    if GROUP in tests:
        derived_group = np.any([each.families for each in derived if each.subject == "group"], axis=0)
        odd = _odd_groups(tests) & ~coarse & ~np.reshape(derived_group, (-1, 1))
        report(
            "group with non-uniform nulls",
            odd.any(axis=-1),
            lambda f: _name_groups(tests, tests.groups.code[f][odd[f]]),
        )
    return details


def _excess(high: Ints, high_width: float, low: Ints, low_width: float) -> Floats:
    """Return the chance of so many p-values in one stretch against another if the density were flat."""
    from scipy.special import bdtrc

    chance = bdtrc(high - 1, np.maximum(high + low, 1), high_width / (high_width + low_width))
    return np.where(high / high_width > _LEAST_RISE * low / low_width, chance, 1)


def _shape(p: Floats) -> tuple[Floats, Floats]:
    """Return, for each sorted row, the p-values of a rise towards 1 and of a hump. Exact ones are left out."""
    edges = np.append(np.arange(1, 20) / 20, np.nextafter(1, 0))
    at_most = np.pad(count_at_most(p, edges), ((0, 0), (1, 0)))

    def rises(stretch: tuple[int, int], above: tuple[int, int]) -> Floats:
        (a, b), (c, d) = stretch, above  # in twentieths
        return _excess(at_most[:, [b]] - at_most[:, [a]], b - a, at_most[:, [d]] - at_most[:, [c]], d - c)

    ends = [((19, 20), (5, 19)), ((18, 20), (10, 18)), ((15, 20), (6, 15))]
    rise = len(ends) * np.min([rises(*pair) for pair in ends], axis=0)
    middles = [(4, 8), (6, 10), (8, 12), (10, 14), (12, 16), (6, 14), (8, 16)]
    # A hump must rise from its left and fall to its right. Only the rise is unhealthy, so the fall needs less proof.
    humps = [
        np.where(rises((a, b), (b, 20)) < 0.02, np.minimum(rises((a, b), (max(a - 4, 1), a)), rises((a, b), (1, a))), 1)
        for a, b in middles
    ]
    return rise, len(middles) * np.min(humps, axis=0)


def _odd_groups(tests: Tests) -> Bools:
    """Flag the groups with a spike, a rise or a hump, where a family has several groups."""
    p = tests.p.reshape(-1)

    def evidence(places: Ints) -> Floats:
        if places.shape[-1] < 20:
            return np.ones(len(places))
        ordered = np.sort(p[places], axis=-1)
        return np.where(has_spike(ordered) & (ordered[:, -10:-9] == 1), 0, np.minimum(*_shape(ordered)))

    size = tests.groups.count()
    checked = (size >= 20).sum(axis=-1, keepdims=True)
    several = (size > 0).sum(axis=-1, keepdims=True) > 1
    return np.asarray(several & (size >= 20) & (tests.groups.apply(evidence, empty=1.0) * checked < 3 * _LEVEL))


def _name_groups(tests: Tests, codes: Ints) -> str:
    labels = sorted(repr(tests.labels()[code]) for code in codes)
    more = f" and {len(labels) - 5} more" if len(labels) > 5 else ""
    return f"Large p-values are not flat in group {', '.join(labels[:5])}{more}."
