"""A verb's docstring explains only its own arguments. Here it gets those that many verbs share."""

import functools
import inspect
import re
import textwrap
from collections.abc import Callable, Iterable, Mapping
from typing import Literal, NamedTuple, get_args, get_origin

from fdr_frames._engine.core.roles import ROLES

_WIDTH = 116
_SHARED = {
    "alpha": "the error rate to control, strictly between 0 and 1.",
    "scale": "whether the first column holds plain values, or which kind of logarithms.",
    "name": "another name for the main new column.",
    "prefix": "text before the name of each column of results.",
    "details": "also add what the procedure worked out for each row.",
    "assume_complete": "the rows are all the tests, although they look like a list of top hits.",
    "check": "repair or refuse input that is known to give a wrong answer. Without it you get the plain formula.",
    "denominator": "N, if every p is k/N, as from a permutation test.",
    "independent": "drop the guard against correlation: right only if no tests share samples, a control or a batch.",
    "descending": "take the largest `order` first.",
    "pool": "with several columns to test, make them one family, with one error rate.",
}
# Most verbs share most arguments, so each is wrapped once.
_wrapped = functools.cache(textwrap.TextWrapper(_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8).fill)


class Docstring(NamedTuple):
    description: str
    help: dict[str, str]  # on each argument
    closing: str  # what is returned, an example and the source

    @classmethod
    def of(cls, text: str | None, shared: Mapping[str, str] | None = None) -> "Docstring":
        opening, returns, closing = inspect.cleandoc(text or "").partition("\n\nReturns:\n")
        description, _, own = opening.partition("\n\nArgs:\n")
        helps = {name: f"{role.meaning}." for name, role in ROLES.items()} | _SHARED | dict(shared or {})
        for names, words in re.findall(r"(?ms)^    (\w[\w, ]*): (.*?)(?=^    \w|\Z)", own):
            helps |= dict.fromkeys(names.split(", "), " ".join(words.split()))
        return cls(description, helps, returns + closing)

    def in_full(self, function: Callable[..., object], notes: Iterable[str] = ()) -> str:
        """Return the docstring of a method, with each of its arguments."""
        arguments = list(inspect.signature(function).parameters.values())[1:]
        lines = (f"{each.name}: {self._with_choices(each, function)}" for each in arguments)
        return "\n\n".join([self.description, *notes, "\n".join(["Args:", *map(_wrapped, lines)])]) + self.closing

    def _with_choices(self, argument: inspect.Parameter, function: Callable[..., object]) -> str:
        """Return an argument's help, and the words that it may be unless the help names them all."""
        text, written = self.help.get(argument.name, ""), str(argument.annotation)
        alias = function.__globals__.get(written)
        words = [f'"{word}"' for word in get_args(alias)] if get_origin(alias) is Literal else []
        if listed := re.fullmatch(r"Literal\[(.*)\]", written):
            words = listed[1].replace("'", '"').split(", ")
        return text if all(word in text for word in words) else f"{text} One of {', '.join(words)}."
