"""The right call for one that is nearly right."""

from collections.abc import Collection

from fdr_frames._arguments import spelling
from fdr_frames._engine.core.method import REGISTER
from fdr_frames._errors import InputError, unknown

# What other tools call our arguments.
_ARGUMENTS = {
    "over": ("by", "groupby", "group_by", "partition_by", "per", "within", "family", "families", "strata"),
    "group": ("groups",),
    "alpha": ("q", "fdr", "level", "fdr_level", "cutoff", "threshold"),
    "p": ("pval", "pvals", "pvalue", "pvalues", "p_value", "p_values", "col", "column"),
    "n_tests": ("n", "m"),
    "covariate": ("covariates",),
}
_VERBS = {
    "multipletests": "adjust",
    "p_adjust": "adjust",
    "padjust": "adjust",
    "fdrcorrection": "bh",
    "qvalues": "qvalue",
}


class UnknownArgument(InputError, TypeError):
    """A keyword that the verb does not take."""


def unknown_argument(verb: str, name: str, known: Collection[str]) -> InputError:
    meant = next((ours for ours, theirs in _ARGUMENTS.items() if name in theirs), name)
    if meant == "group" and "group" not in known and "over" in known:
        advice = (
            "For a separate error rate in each group, pass over=. "
            "For one error rate shared out among the groups, use gmk(group=) or gbh(group=)."
        )
    elif meant == "over" and "over" in known:
        advice = "For a separate error rate in each group, pass over=."
        advice += " To share one among the groups, pass group=." * ("group" in known)
    elif meant in known:
        advice = f"Write {meant}=."
    elif name == "method":
        advice = "To choose a method by name, use adjust(method=)."
    else:
        advice = str(unknown("argument", name, known)).removeprefix(f"There is no argument {name!r}. ")
    return UnknownArgument(f"{verb}() has no {name}=. {advice}")


def unknown_verb(name: str, choices: dict[str, str], at_hand: Collection[str]) -> AttributeError:
    """Return the error for `.fdr.name`. `choices` has each verb, with its argument that picks a method."""
    wanted = spelling(name)
    start = f"There is no verb {name!r}."
    if wanted in choices and wanted not in at_hand:
        return AttributeError(f"{wanted}() needs a table, and does not work here. Call it on the frame, with over=.")
    if wanted in choices or wanted in _VERBS:
        return AttributeError(f"{start} Write .fdr.{_VERBS.get(wanted, wanted)}(...).")
    for entry in REGISTER:
        if wanted in (entry.name, *entry.aliases):
            if entry.name in choices:
                return AttributeError(f"{start} Write .fdr.{entry.name}(...).")
            argument = choices[entry.verb] or "method"
            value = entry.name.removeprefix(f"{entry.verb}_")
            return AttributeError(f'{start} Write .fdr.{entry.verb}({argument}="{value}").')
    return AttributeError(str(unknown("verb", name, at_hand)))
