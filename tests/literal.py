"""Slow, literal versions of the definitions, in plain Python. They share no code with the package.

Each returns decisions at one level, or an estimate, for one family given as a list.
"""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy import integrate, optimize, stats

GRID = [j / 20 for j in range(1, 20)]
SLACK = 1 + 1e-12  # a p exactly on its threshold is rejected, however the threshold rounds


def step_up(p, threshold):
    passing = [value for i, value in enumerate(sorted(p), 1) if value <= threshold(i) * SLACK]
    return [bool(passing) and value <= passing[-1] for value in p]


def step_down(p, threshold):
    last = -1
    for i, value in enumerate(sorted(p), 1):
        if value > threshold(i) * SLACK:
            break
        last = value
    return [value <= last for value in p]


def bh(p, a, cutoff=math.inf, m=None):
    return step_up(p, lambda i: min(a * i / (m or len(p)), cutoff))


def beta_function(prior, m):
    total = sum(prior(u) for u in range(1, m + 1))
    return lambda r: sum(u * prior(u) for u in range(1, r + 1)) / total


def hommel(p, a):
    m, s = len(p), sorted(p)
    sizes = [i for i in range(1, m + 1) if all(s[m - i + k - 1] > k * a / i * SLACK for k in range(1, i + 1))]
    return [not sizes or value <= a / max(sizes) * SLACK for value in p]


def storey(p, lam):
    return (sum(value > lam for value in p) + 1) / ((1 - lam) * len(p))


def _exact_storey(p, lam):
    return Fraction(sum(value > lam for value in p) + 1) / (1 - Fraction(str(lam)))


def right_boundary_lambda(p, grid, first_can_stop=True):
    before = Fraction(len(p) + 1) if first_can_stop else math.inf
    for lam in grid:
        if _exact_storey(p, lam) >= before:
            return lam
        before = _exact_storey(p, lam)
    return grid[-1]


def lowest_slope(p, kappa=0.05, every=1):
    inside = sorted({value for value in p if kappa < value < 0.95})[every - 1 :: every]
    return storey(p, right_boundary_lambda(p, [*inside, 0.95], first_can_stop=False))


def quantile_boundary(p, kappa=0.05):
    s = sorted(p)
    points = {s[math.ceil(Fraction(j * len(p), 20)) - 1] for j in range(1, 20)}
    inside = sorted(value for value in points if kappa < value < 0.95)
    return storey(p, right_boundary_lambda(p, [*inside, 0.95], first_can_stop=False))


def quantile(p):
    m = len(p)
    k = max(1, m // 2)
    return math.inf if sorted(p)[k - 1] == 1 else (m - k + 1) / ((1 - sorted(p)[k - 1]) * m)


def quantile_bounded(p, kappa=0.05):
    k = max(1, len(p) // 2)
    fitting = [value for value in p if kappa < value < 0.95 and sum(other <= value for other in p) >= k]
    return storey(p, min(fitting, default=0.95))


def lowest_slope_2000(p):
    m = len(p)
    nulls = [math.inf if value == 1 else (m - j + 1) / (1 - value) for j, value in enumerate(sorted(p), 1)]
    stop = next((j for j in range(1, m) if nulls[j] > nulls[j - 1]), m - 1)
    return 1 if nulls[stop] == math.inf else min(1, (math.floor(nulls[stop]) + 1) / m)


def heesen_janssen(p, weights=(0.2,) * 5):
    edges = [0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
    bins = [(sum(low < value <= high for value in p) + 1) / (len(p) * 0.1) for low, high in itertools.pairwise(edges)]
    return sum(weight * estimate for weight, estimate in zip(weights, bins, strict=True))


def _tail(p, lam):
    return sum(value >= lam for value in p) / len(p) / (1 - lam)


def _or_one(estimate, p=(1,)):
    return estimate if estimate > 0 and max(p) >= 0.95 else 1


def tail(p, lam=0.5):
    return _or_one(_tail(p, lam))


def _spline_weights():
    """What each point adds to scipy's smoothing spline at the last one, at 3 degrees of freedom."""
    from scipy.interpolate import make_smoothing_spline

    def hat(log_lam):
        return np.array([make_smoothing_spline(GRID, y, lam=math.exp(log_lam))(GRID) for y in np.eye(19)])

    return hat(optimize.brentq(lambda log_lam: np.trace(hat(log_lam)) - 3, -8, 2, xtol=1e-12))[:, -1]


_SPLINE = []


def smoother(p):
    if not _SPLINE:
        _SPLINE.extend(_spline_weights())
    return _or_one(sum(weight * _tail(p, lam) for weight, lam in zip(_SPLINE, GRID, strict=True)), p)


def _bootstrap(p, grid, above, centre):
    m = len(p)
    estimates = [above(lam) / m / (1 - lam) for lam in grid]
    errors = [
        above(lam) * (1 - above(lam) / m) / (m * (1 - lam)) ** 2 + (estimate - centre(estimates)) ** 2
        for lam, estimate in zip(grid, estimates, strict=True)
    ]
    return [estimate for estimate, error in zip(estimates, errors, strict=True) if error == min(errors)]


def bootstrap(p):
    best = _bootstrap(p, GRID, lambda lam: sum(value >= lam for value in p), lambda each: np.quantile(each, 0.1))
    return _or_one(min(best), p)


def bootstrap_sts(p):
    return _or_one(_bootstrap(p, [0, *GRID], lambda lam: sum(value > lam for value in p), min)[0], p)


def jin(p=None, z=None, gamma=0.5):
    z = stats.norm.isf(np.array(p) / 2) if z is None else z
    t = math.sqrt(2 * gamma * math.log(len(z)))

    def kernel(size):
        if t == 0 or abs(size) > 40:
            return float(t == 0)
        wave = abs(size) * t
        return 2 * integrate.quad(lambda x: (1 - x) * math.exp(t * t * x * x / 2), 0, 1, weight="cos", wvar=wave)[0]

    return _or_one(sum(map(kernel, z)) / len(z))


ESTIMATORS = {
    "storey": lambda p: storey(p, 0.5),
    "right_boundary": lambda p: storey(p, right_boundary_lambda(p, GRID)),
    "lowest_slope": lowest_slope,
    "quantile_boundary": quantile_boundary,
    "lowest_slope_2000": lowest_slope_2000,
    "quantile": quantile,
    "quantile_bounded": quantile_bounded,
    "heesen_janssen": heesen_janssen,
    "tail": tail,
    "smoother": smoother,
    "bootstrap": bootstrap,
    "bootstrap_sts": bootstrap_sts,
    "jin": jin,
}


def plug_in(p, a, pi0, cutoff=math.inf):
    return [False] * len(p) if pi0 == math.inf else bh(p, a / pi0, cutoff)


def br1s(p, a, lam):
    return step_up(p, lambda i: min((1 - lam) * a * i / (len(p) - i + 1), lam))


def two_stage(p, first, second):
    return first if all(first) else second(sum(first))


def bky(p, b):
    return two_stage(p, bh(p, b), lambda r: bh(p, b * len(p) / (len(p) - r)))


def br_holm(p, a, beta=lambda i: i):
    m = len(p)
    first = step_down(p, lambda i: a / 2 / (m - i + 1))
    return two_stage(p, first, lambda r: step_up(p, lambda i: a / 2 * beta(i) / (m - r)))


def br_dependent(p, a, beta=lambda i: i):
    m = len(p)
    first = step_up(p, lambda i: a / 4 * beta(i) / m)
    return two_stage(
        p, first, lambda r: step_up(p, lambda i: a / 2 * beta(i) / m / (1 - math.sqrt(max(2 * r / m - 1, 0))))
    )


def shape(p, a, prior):
    beta = beta_function(prior, len(p))
    return step_up(p, lambda i: a * beta(i) / len(p))


RULES = {
    "none": lambda p, a: [value <= a for value in p],
    "bonferroni": lambda p, a: [value <= a / len(p) * SLACK for value in p],
    "sidak": lambda p, a: [value <= (1 - (1 - a) ** (1 / len(p))) * SLACK for value in p],
    "holm": lambda p, a: step_down(p, lambda i: a / (len(p) - i + 1)),
    "holm_sidak": lambda p, a: step_down(p, lambda i: 1 - (1 - a) ** (1 / (len(p) - i + 1))),
    "hochberg": lambda p, a: step_up(p, lambda i: a / (len(p) - i + 1)),
    "hommel": hommel,
    "bh": bh,
    "by": lambda p, a: shape(p, a, lambda u: 1 / u),
    "shape": lambda p, a: shape(p, a, lambda u: math.exp(-u / (0.15 * len(p)))),
    **{
        name: lambda p, a, name=name: plug_in(p, a, ESTIMATORS[name](p))
        for name in ["quantile", "lowest_slope_2000", "tail", "smoother", "bootstrap", "bootstrap_sts", "jin"]
    },
    "storey_alpha": lambda p, a: plug_in(p, a, storey(p, a)),
    "storey": lambda p, a: plug_in(p, a, storey(p, 0.5), 0.5),
    "heesen_janssen": lambda p, a: plug_in(p, a, heesen_janssen(p), 0.5),
    "right_boundary": lambda p, a: plug_in(
        p, a, storey(p, right_boundary_lambda(p, [lam for lam in GRID if lam >= a] or [a])), a
    ),
    "lowest_slope": lambda p, a: plug_in(p, a, lowest_slope(p, a), a),
    "quantile_boundary": lambda p, a: plug_in(p, a, quantile_boundary(p, a), a),
    "quantile_bounded": lambda p, a: plug_in(p, a, quantile_bounded(p, a), a),
    "br1s": lambda p, a: br1s(p, a, a),
    "bky_br": lambda p, a: two_stage(p, bh(p, a), lambda r: bh(p, a * (1 - a) * len(p) / (len(p) - r + 1))),
    "br2s": lambda p, a: two_stage(p, br1s(p, a, a), lambda r: bh(p, a * (1 - a) * len(p) / (len(p) - r + 1))),
    "bky": lambda p, a: bky(p, a / (1 + a)),
    "sharpened": lambda p, a: bky(p, a / (1 + a)),
    "tsbh": bky,
    "aorc": lambda p, a: step_up(p, lambda i: min(a * i / (len(p) - (1 - a) * i), a * i / (0.5 * len(p)))),
    "gavrilov": lambda p, a: step_down(p, lambda i: a * i / (len(p) + 1 - (1 - a) * i)),
    "br_holm": br_holm,
    "br_dependent": br_dependent,
}


def members(p, group):
    return {
        label: [value for value, own in zip(p, group, strict=True) if own == label] for label in dict.fromkeys(group)
    }


def generic_factors(groups, lam=0.5):
    m = sum(map(len, groups.values()))
    small = {label: sum(value <= lam for value in values) for label, values in groups.items()}
    shared = (sum(small.values()) + len(groups) - 1) / (m * (1 - lam)) if groups else None
    return {
        label: (len(groups[label]) - count + 1) * shared / count if count else math.inf
        for label, count in small.items()
    }


def plug_in_factors(groups, pi0):
    if not groups:
        return {}
    pooled = sum(pi0[label] * len(values) for label, values in groups.items()) / sum(map(len, groups.values()))
    return {label: pi0[label] * (1 - pooled) / (1 - pi0[label]) if pi0[label] < 1 else math.inf for label in groups}


def weighted(p, group, factors):
    return [
        math.inf if factors.get(label, math.inf) == math.inf else x * factors[label]
        for x, label in zip(p, group, strict=True)
    ]


def simes(p):
    return min(value * len(p) / i for i, value in enumerate(sorted(p), 1))


def sgbh(p, group, a, selected, estimator=None, keep=False):
    """With every group selected, this is GBH."""
    groups = {label: values for label, values in members(p, group).items() if selected(label, values)}
    if estimator is None:
        factors = generic_factors(groups)
    else:
        factors = plug_in_factors(groups, {label: min(estimator(label, values), 1) for label, values in groups.items()})
    if keep:
        return bh(weighted(p, group, dict.fromkeys(group, 1) | factors), a)
    return bh(weighted(p, group, factors), a, m=sum(map(len, groups.values())))


def two_level(p, group, a):
    groups = members(p, group)
    selected = dict(zip(groups, bh([simes(values) for values in groups.values()], a), strict=True))
    level = a * sum(selected.values()) / len(groups)
    inside = {label: dict(zip(values, bh(values, level), strict=True)) for label, values in groups.items()}
    return [selected[label] and inside[label][value] for value, label in zip(p, group, strict=True)], selected


def wo_threshold(p, group, a, pi0):
    groups = members(p, group)
    pooled = sum(pi0[label] * len(values) for label, values in groups.items()) / len(p)
    most = max(sum(bh(p, a / pooled)), sum(bh(weighted(p, group, plug_in_factors(groups, pi0)), a)))
    return a * most / len(p), pooled


def wo_weights(p, group, a, pi0):
    groups = members(p, group)
    t, pooled = wo_threshold(p, group, a, pi0)
    if t == 0:
        return dict.fromkeys(groups, 1 / pooled)
    segments = []  # cost of one rejection, label, length in p
    for label, values in groups.items():
        points, j = [0, *sorted(values)], 0
        while j < len(values):
            end = min(range(j + 1, len(points)), key=lambda k, j=j, y=points: ((y[k] - y[j]) / (k - j), -k))
            length = points[end] - points[j]
            segments.append((length / (end - j) * pi0[label] * len(values), label, length))
            j = end
    left, cutoff = len(p) * t, dict.fromkeys(groups, 0)
    for cost in sorted({segment[0] for segment in segments}):
        equal = [(label, length) for each, label, length in segments if each == cost]
        price = sum(length * pi0[label] * len(groups[label]) for label, length in equal)
        share = min(1, left / price) if price else 1
        left -= share * price
        for label, length in equal:
            cutoff[label] += share * length
    used = sum(cutoff[label] * pi0[label] * len(groups[label]) for label in groups)
    return {label: cutoff[label] * len(p) / used for label in groups}


def accumulate(p, order, a, h, c=0, plus=False):
    def estimate(rank):
        terms = [h(value) for value, own in zip(p, order, strict=True) if own <= rank]
        return (c + sum(terms)) / (1 + len(terms)) if plus else sum(terms) / len(terms)

    last = max((rank for rank in order if estimate(rank) <= a * SLACK), default=-math.inf)
    return [rank <= last for rank in order]


def gmk_q_values(u, knockoff, s, steps):
    """`steps(masked)` gives the tests to unmask next."""
    masked = {i for i, value in enumerate(u) if value < math.inf}
    q = [1.0] * len(u)
    while masked:
        knockoffs = sum(knockoff[i] for i in masked)
        fdp = (1 + knockoffs) / (s * max(len(masked) - knockoffs, 1))
        for i in masked:
            q[i] = 1.0 if knockoff[i] else min(q[i], fdp)
        masked -= set(steps(masked))
    return q


def worst_first(key):
    def steps(masked):
        worst = max(map(key, masked))
        return [i for i in masked if key(i) == worst]

    return steps


def thesis_gmk(p, group, model):
    """Section 3.5 of MacDonald (2018), for distinct p."""
    u = [min(value, 1 - value) for value in p]
    knockoff = [value >= 0.5 for value in p]
    fits, tenth = {}, math.ceil(len(p) / 10)

    def density(x, parameter):
        if model == "beta":
            return parameter * x ** (parameter - 1)
        z = stats.norm.isf(x)
        return np.exp(-((z - parameter) ** 2) / 2 + z * z / 2)

    statistic = (lambda x: -np.log(x)) if model == "beta" else stats.norm.isf
    from_mean = (lambda mean: min(1 / mean, 1)) if model == "beta" else (lambda mean: max(mean, 0))

    def fit(rows, masked):
        n, s0 = len(rows), min((u[i] for i in rows if i not in masked), default=0.5)
        top = 0.7 if s0 >= 0.3 else 1 - s0
        pi0 = sum(0.3 <= p[i] <= top + 1e-15 for i in rows) / (n * (top - 0.3))
        pi0 = min(max(pi0, 1 / n), 1 - 1 / n) if n > 1 else 0.5
        strongest = sorted(u[i] for i in rows)[: max(1, math.floor(n * (1 - pi0) + 1e-9))]
        parameter = from_mean(np.mean(statistic(np.array(strongest))))
        hidden = np.array([i in masked for i in rows])
        first = np.where(hidden, [u[i] for i in rows], [p[i] for i in rows])
        for _ in range(1000):
            near, far = (1 - pi0) * density(first, parameter), (1 - pi0) * density(1 - first, parameter) * hidden
            total = near + far + pi0 * (1 + hidden)
            mean = ((near * statistic(first) + far * statistic(1 - first)) / total).sum() / ((near + far) / total).sum()
            parameter, before = from_mean(mean), parameter
            if abs(parameter - before) < 1e-4:
                break
        return {i: (pi0 / (pi0 + (1 - pi0) * density(u[i], parameter)), u[i]) for i in rows}

    def steps(masked):
        if (len(p) - len(masked)) % tenth == 0:
            for rows in members(range(len(p)), group).values():
                fits.update(fit(rows, masked))
        return worst_first(fits.get)(masked)

    return gmk_q_values(u, knockoff, 1, steps)
