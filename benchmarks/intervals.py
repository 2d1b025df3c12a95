"""The false coverage rate of `intervals` after each way of selecting: the figures of docs/intervals.md.

python benchmarks/intervals.py
"""

import warnings

import numpy as np
import pandas as pd

from fdr_frames import FdrWarning

ALPHA, STUDIES, TESTS = 0.05, 200, 1000
SELECTIONS = {"bh": {}, "adaptive": {}, "gmk": {"covariate": "x", "independent": True}, "ihw": {"covariate": "x"}}
# The chance of an effect, given the covariate, and its size in standard errors.
DESIGNS = {
    "no effects": (lambda x: 0, 0),
    "15% effects of 3, where the covariate is high": (lambda x: 0.6 * x**3, 3),
    "all have effects of 1.5": (lambda x: 1, 1.5),
    "all have effects of 4": (lambda x: 1, 4),
}


def studies(chance, size):
    rng, n = np.random.default_rng(0), STUDIES * TESTS
    x = rng.random(n)
    effect = size * (rng.random(n) < chance(x)) * rng.choice([-1, 1], n)
    frame = pd.DataFrame({"study": np.arange(n) // TESTS, "x": x, "effect": effect, "b": effect + rng.normal(size=n)})
    return frame.fdr.p_values("b", se=1)


def share_of_selected(out, flags):
    return (flags & out.rejected).groupby(out.study).sum() / out.rejected.groupby(out.study).sum().clip(lower=1)


def main():
    warnings.simplefilter("ignore", FdrWarning)
    for design, terms in DESIGNS.items():
        frame = studies(*terms)
        print(design)
        for verb, options in SELECTIONS.items():
            out = getattr(frame.fdr, verb)("p", alpha=ALPHA, over="study", **options)
            out = out.fdr.intervals("b", se=1, alpha=ALPHA, over="study")
            missed = share_of_selected(out, ~out.effect.between(out.lower, out.upper))
            plain = share_of_selected(out, (out.b - out.effect).abs() > 1.959964)
            zero = share_of_selected(out, (out.lower <= 0) & (out.upper >= 0))
            print(
                f"  {verb:<9} selects {out.rejected.sum() / STUDIES:6.1f}; miss {missed.mean():.4f} "
                f"(error {missed.sem():.4f}); ordinary ones miss {plain.mean():.3f}; cover 0: {zero.mean():.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main()
