"""Each setting and column in words. One that has no entry here is written by a general rule.

A key is a name, or "Class.name" for a class and its subclasses. A phrase has {} for the value and may have {alpha}; an
empty one says nothing. A mapping picks the phrase by the value, with `...` for any other, and a function picks it by
the method.
"""

import dataclasses
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from fdr_frames._api.describe.prose import column, label, listing, names_in, number, shown
from fdr_frames._engine.core.method import Method
from fdr_frames._engine.core.roles import Role
from fdr_frames._engine.procedures.grouped.nulls import KnownNulls
from fdr_frames._engine.procedures.shape import exponential_prior

Words = str | Mapping[Any, str] | Callable[[Any], str]
Found = TypeVar("Found")

_LAMBDA = "a tuning parameter lambda of {}"
_DISCRETE = "for discrete tests"


def _prior(method: Any) -> str:
    if method.prior is exponential_prior:
        return "a prior on the number u of rejections among m tests that is proportional to exp(-u / (0.15 m))"
    return "a prior of our own on the number of rejections"


def _selection(method: Any) -> str:
    if not isinstance(method.select, str):
        return f"a selection made in advance, of {listing([label(each) for each in method.select]) or 'no group'}"
    test = {"ks": "a two-sided Kolmogorov-Smirnov test of uniformity", "simes": "Simes' test"}[method.select]
    return f"selection of groups by {test} at level {number(method.select_alpha)}"


# Each completes "We used ...".
SETTINGS: dict[str, Words] = {
    "lam": _LAMBDA,
    "_WithLambda.lam": {None: _LAMBDA.replace("{}", "{alpha}"), ...: _LAMBDA},
    "grid": "a grid for lambda of {}",
    "kappa": "a lower bound on lambda of {}",
    "tau": "an upper bound on lambda of {}",
    "gamma": "a tuning parameter gamma of {}",
    "Storey.truncate": {True: "a rule that rejects no p-value above lambda", False: "no truncation at lambda"},
    "HeesenJanssen.grid": "bins with edges at {}",
    "HeesenJanssen.weights": {None: "equal weights for the bins", ...: "weights for the bins from {}"},
    "LowestSlope.every": {1: "", ...: "one in every {} distinct p-values as a candidate for lambda"},
    "QuantileBoundary.bins": "the quantiles that cut the p-values into {} equal parts",
    "Quantile.k": {None: "the median p-value as lambda", ...: "the p-value of rank {} as lambda"},
    "Quantile.bounded": "",
    "Quantile.tau": lambda method: "an upper bound on lambda of {}" if method.bounded else "",
    "Smoother.df": "a cubic spline with {} degrees of freedom",
    "Oracle.pi0": "a known null proportion of {}",
    "BKY.deflate": {
        True: "",
        False: "the full level in both stages",
    },
    "AORC.eta": "a capping constant eta of {}",
    "Shape.prior": _prior,
    "_ForDependence.shape": {None: "linear thresholds", ...: "{}"},
    "_ForDependence.share": "a share of {} of the level for the first stage",
    "BRDependent.kappa": "a constant kappa of {}",
    "QValue.pi0": "{}",
    "QValue.pfdr": {True: "estimates of the positive false discovery rate as q-values", False: ""},
    "GBH.pi0": {None: "the generic group weights", ...: "plug-in group weights from {}"},
    "GBH.lam": lambda method: _LAMBDA if method.pi0 is None else "",
    "SGBH.select": _selection,
    "SGBH.select_alpha": "",
    "SGBH.unselected": {"drop": "no rejections in the other groups", "keep": "a weight of 1 for the other groups"},
    "WO.pi0": "group weights fitted from {}",
    "CLfdr.null": {
        "theoretical": "the theoretical null distribution",
        "empirical": "an empirical null distribution for each group, adapted from Jin and Cai (2007)",
    },
    "CLfdr.gamma": lambda method: "a tuning parameter gamma of {}" if method.null == "empirical" else "",
    "GMK.model": "{}",
    "GMK.stretch": lambda method: (
        "a stretch chosen from the p-values near 0.5 (which are never rejected)"
        if method._windowed
        else "a stretch of 1"
        if method.stretch == "auto"
        else "a stretch of {}"
    ),
    "independent": "",  # see `_guard`
    "GMK.digits": "a correction for the rounding of the p-values to {} significant digits",
    "denominator": "a correction for p-values that are multiples of 1/{}",
    "Mixture.shifts": "means of {}",
    "Mixture.shrinkage": "a shrinkage of {}",
    "Mixture.bins": "{} bins",
    "Parametric.tolerance": "a tolerance of {} for the EM algorithm",
    "Parametric.refits": "{} rounds of fitting",
    "KnownLfdr.f": "",
    "AccumulationFunction.h": "",
    "AccumulationFunction.c": "a constant c of {}",
    "AccumulationFunction.plus": {True: "the conservative variant that adds c to the sum", False: ""},
    "SeqStep.plus": {True: "the variant SeqStep+ that adds c to the sum", False: ""},
    "TargetDecoy.descending": {True: "higher scores as the better ones", False: "lower scores as the better ones"},
    "IHW.method": {
        "storey_alpha": "the weighted Benjamini-Hochberg procedure with Storey's estimate of the null proportion "
        "at a lambda of {alpha}",
        "bh": "the weighted Benjamini-Hochberg procedure",
        "by": "the weighted Benjamini-Yekutieli procedure",
        "bonferroni": "the weighted Bonferroni correction",
    },
    "IHW.folds": "weights learned by cross-weighting over {} folds",
    "CountTest.method": {
        "ahsd": f"the adaptive heterogeneous step-down procedure {_DISCRETE} (AHSD)",
        "hsd": f"the heterogeneous step-down procedure {_DISCRETE} (HSD)",
        "ahsu": f"the adaptive heterogeneous step-up procedure {_DISCRETE} (AHSU)",
        "hsu": f"the heterogeneous step-up procedure {_DISCRETE} (HSU)",
        "by": f"the Benjamini-Yekutieli procedure as modified {_DISCRETE}",
        "bh": "the Benjamini-Hochberg procedure",
    },
    "alternative": {
        "two-sided": "two-sided tests",
        "greater": "one-sided tests of the upper tail",
        "less": "one-sided tests of the lower tail",
    },
    "TargetDecoy.per_spectrum": {True: "a rule that gives a tie for the best match to the decoy", False: ""},
    "RightBoundary.stop": "a rule of our own for choosing lambda from left to right",
    "_OneNull.null": "",
    "Bound.confidence": "a confidence of {}",
    "Combination.method": {
        "simes": "Simes' rule",
        "bonferroni": "the Bonferroni rule",
        "fisher": "Fisher's rule",
        "stouffer": "Stouffer's rule",
        "tippett": "Tippett's rule",
        "cauchy": "the Cauchy combination",
        "harmonic": "the harmonic mean",
    },
    "Combination.at_least": {1: "", ...: "the null hypothesis that fewer than {} of the tests are signals"},
    **dict.fromkeys(["Combination.weighted", "Combination.has_n_tests", "EmpiricalNull.careful"], ""),
    "EmpiricalNull.method": {
        "efron": "maximum likelihood on the central z-scores",
        "genomic_control": "genomic control",
        "jin_cai": "the estimator of Jin and Cai",
    },
    "ADDIS.tau": "a threshold tau of {} for discarding tests",
}

# What a method is called as the setting of another, where its title would not do.
NAMES: dict[str, str] = {
    "Storey": "Storey's estimate of the null proportion",
    "Tail": "Storey's tail estimate of the null proportion",
    "Smoother": "the smoothing-spline estimate of the null proportion",
    "Bootstrap": "the bootstrap estimate of the null proportion of the R package qvalue",
    "BootstrapSTS": "Storey's estimate of the null proportion at the bootstrap choice of lambda",
    "Jin": "Jin's estimate of the null proportion",
    "RightBoundary": "the right-boundary estimate of the null proportion",
    "HeesenJanssen": "the Heesen-Janssen estimate of the null proportion",
    "LowestSlope": "the modified lowest-slope estimate of the null proportion",
    "LowestSlope2000": "the lowest-slope estimate of the null proportion",
    "QuantileBoundary": "the right-boundary estimate of the null proportion on quantiles",
    "Quantile": "the quantile estimate of the null proportion",
    "Oracle": "",
    "Shape": "",
    "Mixture": "a model of the z-scores as a mixture of unit normals",
    "Normal": "a model with one normal alternative for each group",
    "Beta": "a model with one beta alternative for each group",
    "KnownLfdr": "local false discovery rates from a function of our own",
}

# Each follows "We applied ...", in place of the role's own `in_prose`.
COLUMNS: dict[str, str] = {
    "TwoLevel.group": "first to the groups of {} and then within the selected groups",
    "Combination.group": "within each group of {}",
    "Combination.weights": "with weights from {}",
    "EmpiricalNull.group": "within each group of {}",
    "Bound.group": "within each group of {}",
    "GeneralStorey.block": "with the tests of each block of {} allowed to be dependent",
    "SharedP.null": "",
    "SingleStepMaxT.null": "with the most extreme statistic of each relabelling",
    "weights": "with prior weights from {}",
    "where": "on the tests for which {} holds",
    "over": "separately for each value of {}",
    "n_tests": "with the full number of tests taken from {}",
    "se": "with standard errors from {}",
    "df": "with degrees of freedom given by {}",
    "selected": "for the tests marked by {}",
    "z": "with z-scores from {}",
    "rate": "with a success probability of {} under the null hypothesis",
    "n_drawn": "with the size of the list given as {}",
    "universe": "with the size of the universe given as {}",
    "null": "with null statistics from relabelled data",
    **dict.fromkeys(["b", "c", "d", "trials", "set_size"], ""),
}
_SEVERAL_COLUMNS = {"covariate": "with {} as covariates", "over": "separately for each combination of {}"}
_OF_THE_RULE_ALONE = {"truncate"}  # they do not change the estimate that another method takes


def settings_of(method: Method, alpha: float, *, nested: bool = False) -> list[str]:
    """Return a phrase for each setting that matters."""
    names = [field.name for field in dataclasses.fields(method) if not (nested and field.name in _OF_THE_RULE_ALONE)]
    return [phrase for name in names if (phrase := setting(method, name, getattr(method, name), alpha))]


def setting(method: Method, name: str, value: object, alpha: float) -> str:
    words = _entry(SETTINGS, method, name)
    if isinstance(words, Mapping):
        words = next((phrase for key, phrase in words.items() if key == value), words.get(...))
    elif value is None:
        return ""
    elif callable(words):
        words = words(method)
    if words is None:
        return _any_setting(name, value, alpha)
    # Not `format`: a label may hold braces.
    return words.replace("{alpha}", number(alpha)).replace("{}", _value(value, alpha))


def use_of(method: Method, role: Role[Any], spec: object) -> str:
    """Return a clause on what a column was used for."""
    words = _entry(COLUMNS, method, role.name)
    if len(names_in(spec)) > 1:
        words = _SEVERAL_COLUMNS.get(role.name, words)
    if words is None:
        words = role.in_prose or f"with {_spaced(role.name)} given by {{}}"
    return words.replace("{}", column(spec))


def _any_setting(name: str, value: object, alpha: float) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return f"the {_spaced(name)} option turned {'on' if value else 'off'}"
    return f"{_value(value, alpha)} as the {_spaced(name)} setting"


def _value(value: object, alpha: float) -> str:
    if isinstance(value, KnownNulls):
        return f"known null proportions ({shown(dict(value.by_label))})"
    if not isinstance(value, Method):
        return shown(value)
    name = NAMES.get(type(value).__name__, value._title)
    own = listing(settings_of(value, alpha, nested=True))
    return f"{name} (with {own})" if name and own else name or own


def _entry(table: Mapping[str, Found], method: Method, name: str) -> Found | None:
    keys = [*(f"{kind.__name__}.{name}" for kind in type(method).__mro__), name]
    return next((table[key] for key in keys if key in table), None)


def _spaced(name: str) -> str:
    return name.replace("_", " ")
