"""The flags. A verb's own follow from its signature, its docstring and its roles."""

import inspect
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from types import UnionType
from typing import Any, Literal, Union, get_args, get_origin

import click

from fdr_frames._api.declaring import Verb
from fdr_frames._cli import values
from fdr_frames._cli.where import Where
from fdr_frames._engine.core.method import Method
from fdr_frames._engine.core.roles import WHERE, Covariates, Draws, Flags, Labels, Matrix, Numbers
from fdr_frames._errors import InputError
from fdr_frames._files.writing import FORMATS


def dashed(name: str) -> str:
    return "--" + name.replace("_", "-")


def _form(verb: Verb, name: str) -> tuple[str, Callable[[Any], Any], bool]:
    """Return what stands for a flag's value in the help, its parser, and whether it may be repeated."""
    if role := verb.roles.get(name):
        if role == WHERE:
            return "CONDITION", Where, True
        if isinstance(role.kind, Flags):
            return "CONDITION", lambda text: Where([text], dashed(name)), False
        if role == verb.first and verb.takes_several:
            return "COLUMNS", list, True
        if isinstance(role.kind, Labels | Matrix | Draws | Covariates):
            return "COLUMNS", list, True
        or_number = isinstance(role.kind, Numbers) and role.kind.or_number
        return ("NUMBER|COLUMN", values.number_or_text, False) if or_number else ("COLUMN", str, False)
    hint = _hints(verb)[name]
    options = get_args(hint) if get_origin(hint) in (Union, UnionType) else [hint]
    kinds = {get_origin(each) or each for each in options}
    words = [word for each in options if get_origin(each) is Literal for word in get_args(each)]
    if words:
        return (
            ("|".join([*words, "NUMBER"]), values.number_or_text, False)
            if float in kinds
            else ("|".join(words), str, False)
        )
    return next(form for needed, form in _FORMS if needed <= kinds)


_hints = cache(lambda verb: verb.hints())
# An argument takes the first form whose types are all in its annotation.
_FORMS: list[tuple[set[type], tuple[str, Callable[[Any], Any], bool]]] = [
    ({Method, float}, ("METHOD|NUMBER", values.pi0, False)),
    ({Method}, ("METHOD", values.method, False)),
    ({Iterable}, ("TEST|LABELS", values.selection, False)),
    ({Sequence}, ("NUMBERS", values.numbers, True)),
    ({bool}, ("", bool, False)),
    ({float}, ("NUMBER", float, False)),
    ({int}, ("INTEGER", values.whole, False)),
    (set(), ("TEXT", str, False)),
]


def verb_option(verb: Verb, name: str, help: str) -> click.Option:
    """Return the flag for one of a verb's arguments. Its value is None unless the user gives one."""
    (metavar, parser, repeats), default = _form(verb, name), verb.defaults[name]
    if parser is bool:  # a switch that is on by default also has --no-
        return click.Option(
            [dashed(name) + f"/{dashed(f'no_{name}')}" * bool(default)], is_flag=True, default=None, help=help
        )

    def parse(context: click.Context, option: click.Parameter, text: Any) -> Any:
        try:
            return None if text in (None, ()) else parser(text)
        except ValueError as error:
            reason = str(error) if isinstance(error, InputError) else f"{text!r} is not a valid number."
            raise click.BadParameter(reason) from None

    shown = ",".join(map(str, default)) if isinstance(default, tuple) else default
    return click.Option(
        [dashed(name)],
        metavar=metavar,
        help=help if shown in (None, "", inspect.Parameter.empty) else f"{help}  [default: {shown}]",
        required=default is inspect.Parameter.empty or name in (verb.first.name, *verb.needs),
        multiple=repeats,
        callback=parse,
    )


def refuse_repeats(context: click.Context, arguments: Sequence[str]) -> None:
    """Refuse a flag that takes one value and is given twice: click would keep the last, in silence."""
    command = context.command
    *_, given = command.make_parser(context).parse_args(list(arguments))
    for option, times in Counter(given).items():
        is_switch = isinstance(option, click.Option) and option.is_flag and not option.secondary_opts
        if times > 1 and not option.multiple and not is_switch:
            spelled = "/".join([*option.opts, *option.secondary_opts])
            raise click.UsageError(f"{spelled} is given {times} times, but {command.name} takes it once.")


def _option(*names: str, **settings: Any) -> click.Option:
    return click.Option(names, **settings)


# Given to a verb without groups, so that the verb can explain how they differ from --over.
MISTAKEN_GROUP = _option("--group", hidden=True, callback=lambda _, __, text: text and [text])
ONLY_REJECTED = _option("--only-rejected", is_flag=True, help="Write only the rows that have a rejection.")
OUTPUT = [
    _option(
        "-o",
        "--output",
        metavar="PATH",
        help="Where to write, in the format of its name.  [default: CSV on standard output]",
    ),
    _option("--overwrite", is_flag=True, help="Replace the output if it exists."),
    _option("--output-format", type=click.Choice(FORMATS), metavar="FORMAT", help=f"{', '.join(FORMATS)}."),
    _option("--output-separator", metavar="CHARACTER", help="The separator of text output."),
    _option("--output-decimal", type=click.Choice(".,"), help="The decimal mark of new columns in text output."),
    _option("-q", "--quiet", is_flag=True, help="Show no summary or progress."),
]
READING = [
    _option("--separator", "--sep", metavar="CHARACTER", help="One character, tab, or space for runs of spaces."),
    _option("--decimal", type=click.Choice(".,"), help="The decimal mark."),
    _option("--encoding", metavar="NAME", help="Such as cp1250 or shift_jis."),
    _option("--quote", metavar="CHARACTER", help='The character around cells, or none.  [default: "]'),
    _option("--comment", metavar="TEXT", help="Leave out lines that start with this."),
    _option("--header-line", type=int, metavar="LINE", help="The line of the column names; 0 for none."),
    _option("--last-line", type=int, metavar="LINE", help="The last line of the table."),
    _option("--row-names/--no-row-names", default=None, help="Whether the header is one field short."),
    _option("--short-rows/--no-short-rows", default=None, help="Whether rows may leave out their last empty cells."),
    _option("--sheet", metavar="NAME", help="A workbook's sheet, by name or position."),
    _option("--missing", metavar="TEXT", multiple=True, help="Another marker of a missing value, such as -9."),
]
PARQUET = [
    _option("--memory-limit", metavar="SIZE", help="Working memory, such as 300MB.  [default: 1GB]"),
    _option("--temp-dir", type=click.Path(exists=True, file_okay=False), help="Where to spill."),
]
