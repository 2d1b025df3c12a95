"""The paragraph for a paper: what was applied, with which settings, what it found, and what it promises."""

import dataclasses
import numbers
import re
from typing import Any

from fdr_frames._api.describe.bibliography import accented, cited_in, in_brackets
from fdr_frames._api.describe.lookup import Call, call_of
from fdr_frames._api.describe.prose import column, listing, names_in, number, sentence
from fdr_frames._api.describe.settings import setting, settings_of, use_of
from fdr_frames._arguments import check_number, check_whole
from fdr_frames._engine.core.method import VALID_P, Method
from fdr_frames._engine.procedures.accumulation import Accumulate
from fdr_frames._engine.procedures.bound import Bound
from fdr_frames._engine.procedures.costs import GeneralStorey
from fdr_frames._engine.procedures.gmk.method import GMK
from fdr_frames._engine.procedures.ihw.method import IHW
from fdr_frames._engine.procedures.stepwise import Weighted
from fdr_frames._errors import InputError
from fdr_frames._version import __version__

_TERMS = {
    "FDR": "false discovery rate (FDR)",
    "FWER": "family-wise error rate (FWER)",
    "FCR": "false coverage rate (FCR)",
}
_CLAIMS = {
    "finite-sample": "the procedure controls the {} in finite samples",
    "asymptotic": "the procedure controls the {} asymptotically",
    "not proved": "the procedure is intended, but not proved, to control the {}",
}
_CLAIMS_OF_P = {
    "finite-sample": "the p-values are valid in finite samples",
    "asymptotic": "the p-values are valid asymptotically",
    "not proved": "the p-values are intended, but not proved, to be valid",
}
_SIDE_INFORMATION = {"where": "the choice of tests", "group": "the grouping", "covariate": "each covariate"}
_SAID_ELSEWHERE = {"name", "prefix", "details", "scale", "assume_complete", "check", "descending", "pool"}


def paragraph(
    subject: str | Method | None = None,
    /,
    alpha: float = 0.05,
    *,
    n_tests: int | str | None = None,
    n_total: int | None = None,
    n_rejected: int | None = None,
    version: str = __version__,
    **settings: Any,
) -> str:
    """Return the paragraph on a verb or a method, without the references."""
    check_number("alpha", alpha, 0, 1)
    if subject is None:
        subject = settings.pop("method", None)
    if n_tests is not None and not isinstance(n_tests, numbers.Number):
        settings["n_tests"] = n_tests
        n_tests = None
    call = call_of(subject, settings)
    method, phrases = _settings(call, alpha)
    level = "alpha = " * ("alpha" in call.method.guarantee.note) + number(alpha)
    pause = "," if re.search(",| with ", method._title) else ""
    at_level = f"{pause} at level {level}" if "alpha" in call.verb.defaults else ""
    sentences = [
        ", ".join([f"We applied {accented(method._title)}{at_level}", *_uses(call)]) + ".",
        f"We used {listing(phrases)}." if phrases else "",
        _counts(n_tests, n_total, n_rejected, _has_families(call)),
        _promise(call),
        f"The analysis used fdr_frames version {version}.",
    ]
    return " ".join(filter(None, sentences))


def with_references(text: str) -> str:
    works = cited_in(text)
    return "\n".join([text, "", "References", *works]) if works else text


def _counts(n_tests: object, n_total: object, n_rejected: object, has_families: bool) -> str:
    """Return a sentence on the counts that are given."""
    each = _count("n_tests", n_tests)
    total = _count("n_total", n_total)
    rejected = _count("n_rejected", n_rejected)
    if not has_families and each is not None:
        if total not in (None, each):
            raise InputError("n_tests and n_total differ, but there is one family. Pass over=, or leave n_total out.")
        each, total = None, each
    for name, count in {"n_tests": each, "n_rejected": rejected}.items():
        if count is not None and total is not None and count > total:
            raise InputError(f"{name}={count} is more than the {total} tests in all. Check the counts.")
    if total is not None:
        tested = _hypotheses(total) + ("" if each is None else f" ({each:,} in each family)")
    elif each is not None:
        tested = f"{_hypotheses(each)} in each family"
    else:
        return "" if rejected is None else f"We rejected {_hypotheses(rejected)}."
    if rejected is None:
        return f"We tested {tested}."
    return f"We tested {tested} and rejected {f'{rejected:,}' if rejected else 'none'}{' in all' * has_families}."


def _count(name: str, value: Any) -> int | None:
    if value is None:
        return None
    check_whole(name, value, 0)
    return int(value)


def _hypotheses(count: int) -> str:
    return f"{count:,} null hypotheses" if count > 1 else f"{'one' if count else 'no'} null hypothesis"


def _has_families(call: Call) -> bool:
    several = len(names_in(call.arguments.get(call.verb.first.name))) > 1 and not call.arguments.get("pool")
    several &= call.verb.is_wide
    return several or call.arguments.get("over") is not None


def _settings(call: Call, alpha: float) -> tuple[Method, list[str]]:
    """Return the method that the paragraph names, and a phrase for each setting."""
    method = call.method._at_level(alpha)
    assert isinstance(method, Method)
    if isinstance(method, Accumulate):
        phrases = [*settings_of(method.h, alpha), setting(method, "denominator", method.denominator, alpha)]
        method = method.h
    else:
        method = method.rule if isinstance(method, Weighted | GeneralStorey) else method
        phrases = settings_of(method, alpha)
    said = {*call.verb.roles, call.verb.choice, *_SAID_ELSEWHERE, *_held_by(call.method)}
    phrases += [setting(method, name, value, alpha) for name, value in call.arguments.items() if name not in said]
    return method, [phrase for phrase in [*phrases, _guard(call)] if phrase]


def _guard(call: Call) -> str:
    """Return a phrase on the guard against correlation, for the verbs that have one."""
    if not isinstance(call.method, GMK | IHW):
        return ""
    if not call.method._guarded or call.arguments.get("block") is not None:
        return "no guard against correlation"
    if isinstance(call.method, GMK):
        return "the guard of fdr_frames against correlation within groups and among all tests"
    return "the guard of fdr_frames against correlation within any groups"


def _held_by(method: Method) -> set[str]:
    """Return the names of its settings, and of those of the methods inside it."""
    values = {field.name: getattr(method, field.name) for field in dataclasses.fields(method)}
    return set(values).union(*(_held_by(value) for value in values.values() if isinstance(value, Method)))


def _uses(call: Call) -> list[str]:
    """Return the clauses on the columns."""
    given, (first, *others) = call.verb.defaults | call.arguments, call.verb.roles.values()
    clauses = {
        role.name: use_of(call.method, role, given[role.name]) for role in others if given[role.name] is not None
    }
    if "order" in clauses and given.get("descending"):
        clauses["order"] += " from the largest down"
    if len(names_in(given[first.name])) > 1:
        how = "pooling {} into one family" if given.get("pool") else "separately for each of {}"
        how = how if call.verb.is_wide else "in each row across {}"
        clauses[first.name] = how.format(column(given[first.name]))
    withs = [clause for clause in clauses.values() if clause.startswith("with ")]
    if len(withs) > 1:
        withs[-1] = f"and {withs[-1]}"
    return [clause for clause in clauses.values() if clause and not clause.startswith("with ")] + withs


def _promise(call: Call) -> str:
    """Return the sentences on the guarantee and its conditions."""
    guarantee = call.method.guarantee
    claims = _CLAIMS if "alpha" in call.verb.defaults or guarantee.controls != VALID_P else _CLAIMS_OF_P
    claim = claims[guarantee.kind].format(guarantee.controls.replace(", and ", " and the "))
    if _has_families(call):
        claim = f"within each family, {claim}"
    dependence = re.sub(r"positive dependence \(PRDS\)|PRDS", "positive regression dependence", guarantee.dependence)
    clauses = [f"{claim} under {dependence} {in_brackets(guarantee.source)}"]
    clauses += filter(None, guarantee.note.split("; "))
    if "PRDS" in guarantee.dependence:
        clauses.append("positive regression dependence (PRDS) need not hold for correlated two-sided tests")
    fixed = {"where": _SIDE_INFORMATION["where"]} if isinstance(call.method, Bound) else _SIDE_INFORMATION
    if side := [words for name, words in fixed.items() if call.arguments.get(name) is not None]:
        evidence = "p-value" if call.verb.first.name == "p" else "p-value or statistic"
        clauses.append(f"{listing(side)} must be independent of a null test's {evidence}")
    text = accented(" ".join(map(sentence, clauses)))
    for short, spelled_out in _TERMS.items():
        text = text.replace(short, spelled_out, 1)
    return text
