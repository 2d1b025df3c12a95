"""The named methods, and the call that `describe`'s arguments stand for."""

import dataclasses
from typing import Any, NamedTuple

import pandas as pd

from fdr_frames._api.declaring import Purpose, Verb
from fdr_frames._api.verbs import in_order
from fdr_frames._arguments import spelling
from fdr_frames._engine.core.method import REGISTER, Method, resolve
from fdr_frames._engine.procedures.accumulation import AccumulationFunction
from fdr_frames._engine.procedures.gmk.models import Ranking
from fdr_frames._engine.procedures.stepwise import Ungrouped
from fdr_frames._errors import InputError, unknown

_HOMES = {Ungrouped: "adjust", Ranking: "gmk", AccumulationFunction: "accumulate"}  # values that a verb may wrap


class Call(NamedTuple):
    """A verb, the method that it would run, and those of its arguments that the method does not hold."""

    verb: Verb
    method: Method
    arguments: dict[str, Any]


def catalogue() -> pd.DataFrame:
    """List every named method, with its verb, its guarantee, its other spellings and its value."""
    verbs = [verb.name for verb in in_order()]
    entries = sorted(REGISTER, key=lambda entry: (verbs.index(entry.verb), entry.name))
    return pd.DataFrame(
        {"name": name, "verb": verb, **dataclasses.asdict(method.guarantee), "aliases": aliases, "method": method}
        for name, verb, method, aliases in entries
    )


def call_of(subject: object, settings: dict[str, Any]) -> Call:
    """Return what the verb would run, so that settings that it refuses get no paragraph."""
    verbs = {verb.name: verb for verb in in_order()}
    if isinstance(subject, str):
        names = [name for entry in REGISTER for name in (entry.name, *entry.aliases)]
        if spelling(subject) in verbs and (settings or spelling(subject) not in names):
            return _calling(verbs[spelling(subject)], settings, [])
        if spelling(subject) not in names:
            raise unknown("method or verb", subject, dict.fromkeys([*verbs, *names]))
    value = resolve(subject, Method, "method")
    own = [field.name for field in dataclasses.fields(value)]
    value = dataclasses.replace(value, **{name: settings[name] for name in own if name in settings})
    arguments = {name: given for name, given in settings.items() if name not in own}
    for kind, home in _HOMES.items():
        if isinstance(value, kind):
            return _calling(verbs[home], arguments | {verbs[home].choice: value}, own)
    verb = verbs[next((entry.verb for entry in REGISTER if type(value) is type(entry.method)), "adjust")]
    _refuse_unknown(verb, arguments, own)
    return Call(verb, value, arguments)


def _calling(verb: Verb, arguments: dict[str, Any], own: list[str]) -> Call:
    if verb.method_of or verb.purpose is not Purpose.REPORT:
        _refuse_unknown(verb, arguments, own)
        method = verb.method_of(verb.defaults | arguments) if verb.method_of else None
        if verb.name != "dose_response" and isinstance(method := method or verb.procedure(**arguments), Method):
            return Call(verb, method, arguments)
    raise InputError(f"{verb.name}() has no guarantee to describe. Name the verb that tested, such as 'bh'.")


def _refuse_unknown(verb: Verb, arguments: dict[str, Any], own: list[str]) -> None:
    verb.refuse_unknown(arguments.keys() & {"group", "by"})
    for name in arguments.keys() - verb.defaults.keys():
        raise unknown("setting", name, [*own, *verb.defaults, "n_tests", "n_total", "n_rejected"])
