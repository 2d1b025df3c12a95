"""Which procedures apply to the columns that were given, for `compare` and the plot of discoveries."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from fdr_frames._api.verbs import in_order
from fdr_frames._arguments import check_flag
from fdr_frames._engine.checks.lattice import check_denominator
from fdr_frames._engine.core.method import REGISTER, Method
from fdr_frames._engine.core.roles import P, Role
from fdr_frames._errors import InputError

# The report's rows start in this order, which must not follow that of the imports. Others come after, by verb.
_FIRST = (
    "bh by bonferroni holm sidak holm_sidak hochberg shape hommel tail smoother bootstrap bootstrap_sts jin storey "
    "right_boundary heesen_janssen lowest_slope quantile_boundary quantile_bounded quantile lowest_slope_2000 "
    "storey_alpha br1s br2s bky_br bky sharpened tsbh aorc gavrilov br_holm br_dependent "
    "qvalue mixture normal beta clfdr"
)


def entrants(roles: Iterable[Role[Any]], denominator: int | None, independent: bool) -> dict[str, Method]:
    """Return the registered methods for p-values whose verbs accept these columns, by name."""
    check_denominator(denominator)
    check_flag("independent", independent)
    given: dict[str, object] = {role.name: role.name for role in roles}
    given |= {"denominator": denominator, "independent": independent}
    first = {name: place for place, name in enumerate(_FIRST.split())}
    pairs = [(verb, entry) for verb in in_order() for entry in REGISTER if entry.verb == verb.name]
    found = {}
    for verb, (name, _, method, _) in sorted(pairs, key=lambda pair: first.get(pair[1].name, len(first))):
        is_other_model = verb.choice == "model" and name != verb.defaults["model"]  # these need groups to differ
        if verb.first != P or name == "none" or not {*verb.needs, *["group"] * is_other_model} <= given.keys():
            continue
        if verb.lacks(given) or "q" not in method._traits.outputs:  # an online rule's order is time, and not promise
            continue
        settings = {key: given[key] for key in given.keys() & verb.defaults.keys()}
        label = f"{verb.name}({name})" if is_other_model else verb.name if verb.choice == "model" else name
        with suppress(InputError):  # the verb refuses this method with these columns
            found[label] = verb.procedure(**settings, **{verb.choice: method} if verb.choice else {})
    return found
