"""Where the asymptotic procedures for groups were measured to hold their level."""

import numpy as np

from fdr_frames._engine.core import faults
from fdr_frames._engine.core.faults import Finding
from fdr_frames._engine.core.stepping import bh_rejections
from fdr_frames._engine.core.tests import Context, Tests
from fdr_frames._engine.kernels.arrays import Bools, Ints

_DISCOVERIES_FOR_EACH_GROUP = 50
_MOST_SELECTED_AMONG = 20
_LEAST_FITTED = 100
_MANY_GROUPS = 10
_LEAST_ESTIMATED = 50


def _groups(tests: Tests) -> Ints:
    return np.asarray((tests.groups.count() > 0).sum(axis=-1))


def _by_bh(tests: Tests, context: Context) -> Ints:
    return bh_rejections(tests.p, context.alpha, context.family_size)[0][:, 0]


def _has_small_group(tests: Tests) -> Bools:
    size = tests.groups.count()
    return np.asarray(((size > 0) & (size < _LEAST_FITTED)).any(axis=-1))


def of_optimal_weights(tests: Tests, context: Context) -> Finding:
    outside = _by_bh(tests, context) < _DISCOVERIES_FOR_EACH_GROUP * _groups(tests)
    return Finding(faults.OUT_OF_RANGE, outside, f"wo needs BH to reject {_DISCOVERIES_FOR_EACH_GROUP} rows a group")


def of_ks_selection(tests: Tests) -> Finding:
    outside = _groups(tests) > _MOST_SELECTED_AMONG
    return Finding(faults.OUT_OF_RANGE, outside, f"sgbh can select among at most {_MOST_SELECTED_AMONG} groups")


def of_simes_selection(tests: Tests, select_alpha: float, context: Context) -> Finding:
    """Simes' test picks a null group for its smallest p, which is then rejected."""
    groups = _groups(tests)
    outside = groups * select_alpha > context.alpha * (1 + 1e-12)
    most = context.alpha / groups.max()
    return Finding(faults.OUT_OF_RANGE, outside, f"Simes' selection needs select_alpha <= alpha/K = {most:.3g}")


def of_plug_in_weights(tests: Tests) -> Finding:
    groups = _groups(tests)
    outside = (groups >= _MANY_GROUPS) & (tests.shape[-1] < _LEAST_ESTIMATED * groups)
    needs = f"With {_MANY_GROUPS} groups or more, an estimate of each one's pi0 needs {_LEAST_ESTIMATED} tests a group"
    return Finding(faults.OUT_OF_RANGE, outside, needs)


def of_fitted_densities(tests: Tests, context: Context) -> Finding:
    outside = _has_small_group(tests) | (_by_bh(tests, context) == 0)
    return Finding(faults.OUT_OF_RANGE, outside, f"clfdr needs groups of {_LEAST_FITTED} tests, and a discovery by BH")
