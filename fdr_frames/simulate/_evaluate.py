"""A procedure's error rate and power, over the replicates of a study whose truth is known."""

import math
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from fdr_frames._api.declaring import VERBS, Purpose
from fdr_frames._api.verbs import in_order
from fdr_frames._arguments import check_choice, check_number
from fdr_frames._backends.entry import fdr
from fdr_frames._engine.kernels.arrays import Array, Floats
from fdr_frames._errors import FdrWarning, InputError, unknown

_USUAL_CONSTANT = 2  # SeqStep's

Contender = str | Callable[..., Any]


def verb(name: str, /, p: Hashable = "p", **arguments: Any) -> Callable[..., pd.DataFrame]:
    """Return a testing verb with its arguments, for `evaluate`: `verb("gmk", group="group")`.

    It passes `assume_complete=True`, since a replicate is a whole list even when its p-values all come out small.
    """
    try:
        chosen = check_choice("testing verb", name, [each.name for each in in_order() if each.purpose is Purpose.TEST])
    except InputError as error:
        raise InputError(f"{error} A method goes with its verb: simulate.verb('adjust', method='holm').") from None
    if taken := sorted({"alpha", "over", "prefix"} & set(arguments)):
        raise InputError(f"Leave {taken[0]}= out of verb(): evaluate() sets alpha= and over=, and reads `rejected`.")

    first = {VERBS[chosen].first.name: p}

    def run(data: pd.DataFrame, *, alpha: float, over: Hashable) -> pd.DataFrame:
        whole = {"assume_complete": True} if "assume_complete" in VERBS[chosen].defaults else {}
        result: pd.DataFrame = getattr(fdr(data), chosen)(alpha=alpha, over=over, **first | whole | arguments)
        return result

    run.__name__ = chosen
    if chosen == "accumulate":  # evaluate() measures the modified FDR that the rule promises
        h = VERBS[chosen].procedure(**arguments).h
        run.__dict__["constant"] = h._multiple_of_c * h.c if h.guarantee.controls == "modified FDR" else None
    return run


def evaluate(
    data: pd.DataFrame,
    procedures: Contender | Mapping[Any, Contender],
    *,
    alpha: float | Sequence[float] | Array = 0.05,
    baseline: Hashable | None = None,
    truth: Hashable = "is_signal",
    over: Hashable = "replicate",
    constant: float | None = None,
) -> pd.DataFrame:
    """Run each procedure on all replicates at once, as `over=` families, and report its FDR and power.

    There is a row for each `procedure` and `alpha`, with the number of `replicates` and three means over them:
    `n_rejected`; `fdr`, of the share of rejections that are false (0 if there are none); and `power`, of the share
    of signals that are rejected, in the replicates that have any.

    With V false among R rejections, `modified_fdr` is the mean of V / (constant / alpha + R), `marginal_fdr` is the
    mean of V over that of R, and `exceedance` is the share of replicates in which V / R is above twice alpha. Each
    rate has its Monte Carlo standard error, as in `fdr_se`.

    An `FdrWarning` is not shown: it advises on one study, and among many some always set one off.

    Args:
        data: a pandas frame from one of the generators, or your own.
        procedures: one, or a mapping from label to procedure. Each is a verb's name, a `verb(...)`, or a function
            `f(data, alpha=, over=)` that returns a verb's result or a boolean for each row, in the same order.
        alpha: one level or several.
        baseline: the label of a procedure. It adds `relative_power`, which is power over the baseline's, and
            `relative_power_se`, which allows for their sharing the data.
        truth: the boolean column that is true for a signal.
        over: the column that tells the replicates apart.
        constant: that of the modified FDR. By default it is the one in the guarantee of a `verb("accumulate")`, or 2.
    """
    is_signal, replicate = _read(data, truth, over)
    runs = _labelled(procedures)
    if baseline is not None and baseline not in runs:
        raise unknown("baseline", baseline, runs)
    levels = np.asarray(alpha, object).reshape(-1).tolist()
    for level in levels or [alpha]:
        check_number("alpha", level, 0, 1)
    if constant is not None:
        check_number("constant", constant, 0)

    n_signals = np.bincount(replicate, is_signal)
    rows = []
    powers = {}
    for label, run in runs.items():
        for level in levels:
            with warnings.catch_warnings(action="ignore", category=FdrWarning):
                rejected = _decisions(run(data, alpha=level, over=over), data, truth, label)
            n_rejected = np.bincount(replicate, rejected)
            n_true = np.bincount(replicate, rejected & is_signal)
            powers[label, level] = n_true[n_signals > 0] / n_signals[n_signals > 0]
            n_false = n_rejected - n_true
            fdp = n_false / np.maximum(n_rejected, 1)
            offset = (constant or getattr(run, "constant", None) or _USUAL_CONSTANT) / level
            rows.append(
                {"procedure": label, "alpha": level, "replicates": len(n_signals), "n_rejected": n_rejected.mean()}
                | _mean("fdr", fdp)
                | _mean("power", powers[label, level])
                | _mean("modified_fdr", n_false / (offset + n_rejected))
                | (_ratio("marginal_fdr", n_false, n_rejected) if n_rejected.any() else _mean("marginal_fdr", fdp))
                | _mean("exceedance", (fdp > 2 * level) * 1.0)
            )
    if baseline is not None:
        for row in rows:
            row |= _ratio("relative_power", powers[row["procedure"], row["alpha"]], powers[baseline, row["alpha"]])
    return pd.DataFrame(rows)


def _read(data: pd.DataFrame, truth: Hashable, over: Hashable) -> tuple[Array, Array]:
    """Return the truth, and the replicates numbered from 0."""
    if not isinstance(data, pd.DataFrame):
        kind = f"{type(data).__module__.partition('.')[0]}.{type(data).__name__}"
        raise InputError(f"evaluate() takes a pandas DataFrame; got {kind}. Convert it, as with .to_pandas().")
    for argument, column in [("truth", truth), ("over", over)]:
        if not isinstance(column, Hashable) or column not in data.columns:
            raise InputError(f"{argument}= must name one column. {unknown('column', column, data.columns)}")
    if data.empty:
        raise InputError("There are no rows to evaluate.")
    if not pd.api.types.is_bool_dtype(data[truth]) or data[truth].isna().any():
        raise InputError(f"The column {truth!r} must be True for a signal and False for a null, with none missing.")
    return data[truth].to_numpy(bool), pd.factorize(data[over], use_na_sentinel=False)[0]


def _labelled(procedures: Contender | Mapping[Any, Contender]) -> dict[Any, Callable[..., Any]]:
    if not isinstance(procedures, Mapping):
        label = procedures if isinstance(procedures, str) else getattr(procedures, "__name__", "procedure")
        procedures = {label: procedures}
    for each in procedures.values() or [procedures]:
        if not isinstance(each, str) and not callable(each):
            raise InputError(
                "A procedure is a verb's name, a simulate.verb(...) or a function, and several go in a mapping from "
                f"label to procedure; got {each!r}."
            )
    return {label: verb(each) if isinstance(each, str) else each for label, each in procedures.items()}


def _decisions(result: Any, data: pd.DataFrame, truth: Hashable, label: Hashable) -> Array:
    columns = getattr(result, "columns", ())
    rejected = np.asarray(result["rejected"] if "rejected" in columns else result)
    if rejected.dtype != bool or rejected.shape != (len(data),):
        raise InputError(
            f"The procedure {label!r} must return a frame with `rejected`, or a boolean for each of the {len(data)} "
            f"rows; got {rejected.dtype} values of shape {rejected.shape}. For q-values, return q <= alpha."
        )
    moved = isinstance(result, pd.Series | pd.DataFrame) and not result.index.equals(data.index)
    if moved or (truth in columns and not np.array_equal(result[truth], data[truth])):
        raise InputError(f"The procedure {label!r} changed the order or the index of the rows. Keep them as they came.")
    return rejected


def _mean(name: str, values: Floats) -> dict[str, float]:
    n = len(values)
    return {name: values.mean() if n else math.nan, f"{name}_se": values.std(ddof=1) / n**0.5 if n > 1 else math.nan}


def _ratio(name: str, top: Array, bottom: Array) -> dict[str, float]:
    """Return the ratio of two paired means, with its standard error by the delta method."""
    if not bottom.any():
        return _mean(name, np.empty(0))
    ratio = top.mean() / bottom.mean()
    return _mean(name, ratio + (top - ratio * bottom) / bottom.mean())
