"""The guards against correlation, written out slowly from docs/constants.md, with nothing of the package."""

import math

import numpy as np

from tests import literal


def psi(v):
    return math.log(v) + 0.9535 if v > 0.01 else 0


def members_of(labels):
    return [[i for i, label in enumerate(labels) if label == each] for each in set(labels)]


def alarm(v, labels, discrete=lambda group: False):
    groups = members_of(labels)
    total = sum(
        max(sum(psi(v[i]) for i in group), 0) ** 2 / (0.7758 * len(group)) for group in groups if not discrete(group)
    )
    return total > len(groups) / 2 + math.sqrt(len(groups))


def evidence(v, group, found):
    n, m = len(group), len(v)
    mu = n * min(0.05, (sum(found) - sum(found[i] for i in group)) / (m - n))
    k = math.floor(1.5 * (mu + math.sqrt(mu)))
    ordered = sorted(v[i] for i in group)
    return min([1, *((n - k) * ordered[j - 1] / (j - k) for j in range(k + 1, n + 1))])


def ihw_held_back(p, label_columns, alpha):
    def discrete(group):
        return sum(p[i] == 1 for i in group) > len(group) / 4

    held, found = [False] * len(p), literal.bh(p, alpha)
    for labels in label_columns:
        if len(groups := members_of(labels)) > 1:
            rejected = literal.bh([evidence(p, group, found) for group in groups], alpha)
            for group, is_rejected in zip(groups, rejected, strict=True):
                if (len(group) < 50 or alarm(p, labels, discrete)) and not is_rejected:
                    for i in group:
                        held[i] = True
    return held


def threshold(scores, edges, worst):
    """Return the largest u at which a cell with these scores at the edges scores no more than `worst`."""
    passed = [j for j, score in enumerate(scores) if score <= worst]
    if not passed:
        return 0
    if (j := passed[-1]) == len(edges) - 1:
        return edges[-1]
    return edges[j] + (edges[j + 1] - edges[j]) * (worst - scores[j]) / (scores[j + 1] - scores[j])


def deficit(seen, t, s, tests):
    return 1 - sum(seen[i] >= 0.35 for i in tests) / sum(max(0.65 - s * t[i], 0.3) for i in tests)


def gmk_q_values(p, u, s, order, turns, label_columns):
    """`order` lists the tests that start masked, the last to go first. No two may tie.

    A turn is (first, keep, thresholds), where `thresholds(n)` gives every test's t with n masked. None: one cell.
    """
    m, knockoff = len(p), [value >= 0.7 / (1 + s) for value in p]

    def seen_at(n):
        masked = set(order[:n])
        return [u[i] if i in masked else p[i] for i in range(m)]

    expected, d = {}, {}
    for first, keep, thresholds in turns or []:
        t = thresholds(first)
        bar = sorted(t)[math.ceil(m / 3) - 1]
        own = deficit(seen_at(first), t, s, [i for i in range(m) if t[i] <= bar])
        ladder = [*range(32), *(math.ceil(32 * 1.05**k) for k in range(200))]
        exact = sorted({keep + 1, first, *(n for n in ladder if keep < n < first)})
        totals = [sum(thresholds(n)) for n in exact]
        for n in range(keep + 1, first + 1):
            expected[n], d[n] = np.interp(n, exact, totals), own
    h = {}
    for n in range(1, len(order) + 1):
        if turns is None:
            t = [max(u[i] for i in order[:n])] * m
            expected[n], d[n] = sum(t), deficit(seen_at(n), t, s, range(m))
        knockoffs, masked = sum(knockoff[i] for i in order[:n]), set(order[:n])
        pi = (1 + knockoffs + sum(p[i] > 0.1 for i in range(m) if i not in masked)) / (0.9 * m)
        c = min(1, pi, 150 / (150 + n - knockoffs) + 2 * max(d[n], 0))
        h[n] = max((1 + knockoffs) / s, c * expected[n])

    g = {i: min(h[n] for n in h if n > place) for place, i in enumerate(order)}
    found = literal.bh(u, 0.35 / (1 + s))
    for labels in label_columns:
        if len(groups := members_of(labels)) == 1:
            continue
        came_on = next((first for first, _, _ in turns if alarm(seen_at(first), labels)), 0)
        a = min([math.inf, *(h[n] for n in h if n > came_on)])
        for group in groups:
            e = evidence(u, group, found)
            for i in set(group) & set(g):
                b = min(m * u[i], sum(u[j] <= u[i] for j in group) * len(groups) * e)
                g[i] = max(g[i], b if len(group) < 50 else min(b, a))
    scores = sorted(g[i] for i in g if not knockoff[i])
    ratios = {x: x / sum(each <= x for each in scores) for x in scores}
    return [1 if knockoff[i] else min([1, *(ratios[x] for x in scores if x >= g[i])]) for i in range(m)]
