"""Simulated studies whose truth is known, and the FDR and power of any procedure on them.

from fdr_frames import simulate

data = simulate.grouped_study([3000, 1500], pi0=[0.8, 0.99], shift=2.5, replicates=200)
simulate.evaluate(data, {"BH": "bh", "GMK": simulate.verb("gmk", group="group")})
"""

from fdr_frames.simulate._designs import covariate_study, dose_study, grouped_study, ordered_study, study
from fdr_frames.simulate._evaluate import evaluate, verb
from fdr_frames.simulate._example import example_study
from fdr_frames.simulate._noise import AR1, Blocks, Equicorrelated
from fdr_frames.simulate._resampled import resampled_study
from fdr_frames.simulate._shared_samples import cohort_study, shared_control_study

__all__ = [
    "AR1",
    "Blocks",
    "Equicorrelated",
    "cohort_study",
    "covariate_study",
    "dose_study",
    "evaluate",
    "example_study",
    "grouped_study",
    "ordered_study",
    "resampled_study",
    "shared_control_study",
    "study",
    "verb",
]
