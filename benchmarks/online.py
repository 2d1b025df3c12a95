"""The online rules' FDR and power in batches of several sizes, and their speed: the figures of the docs.

python benchmarks/online.py [errors] [speed]
"""

import sys
import time

import numpy as np
import pandas as pd
from scipy.special import ndtr

from fdr_frames import simulate


def streams(count, m, share):
    """Independent one-sided normal tests, with signals of 3 standard errors."""
    rng = np.random.default_rng(0)
    is_signal, row = rng.random(count * m) < share, np.arange(count * m)
    p = ndtr(-rng.normal(size=count * m) - 3 * is_signal)
    return pd.DataFrame({"replicate": row // m, "t": row % m, "p": p, "is_signal": is_signal})


def errors():
    rules = {name: simulate.verb("online", order="t", method=name) for name in ("saffron", "addis", "lord", "lond")}
    for share, count, m in [(0.3, 300, 1000), (0, 5000, 100)]:
        data = streams(count, m, share)
        for size in (1, 10, 100):
            found = simulate.evaluate(data.assign(t=data.t // size), rules | {"bh": "bh"})
            print(f"\n{count} streams of {m} tests, {share:.0%} signals, in batches of {size}")
            print(found[["procedure", "fdr", "fdr_se", "power"]].round(4).to_string(index=False))


def speed():
    for count, m, share in [(1, 10**6, 0.01), (1, 10**6, 0.1), (1, 10**6, 0.9), (10**5, 10, 0.3), (10**4, 100, 0.3)]:
        data, start = streams(count, m, share), time.perf_counter()
        found = data.fdr.online("p", order="t", over="replicate", method="saffron").rejected.sum()
        print(f"{count:,} x {m:,} tests, {found:,} rejected: {time.perf_counter() - start:.2f} s")


if __name__ == "__main__":
    for section in sys.argv[1:] or ["errors", "speed"]:
        {"errors": errors, "speed": speed}[section]()
