"""One command for each verb."""

import atexit
import copy
import dataclasses
import gc
from contextlib import ExitStack
from typing import Any

import click

from fdr_frames import __version__
from fdr_frames._api.declaring import Purpose, Verb
from fdr_frames._api.verbs import in_order
from fdr_frames._cli import flags, plotting, values
from fdr_frames._cli.console import reporting
from fdr_frames._cli.job import Job
from fdr_frames._cli.messages import in_flags
from fdr_frames._cli.running import run
from fdr_frames._cli.where import Where
from fdr_frames._errors import InputError
from fdr_frames._files.options import Options

_SECTIONS = {
    "Output": [flags.ONLY_REJECTED, *flags.OUTPUT, *plotting.OUTPUT],
    "Reading text and workbooks (each is guessed unless given)": flags.READING,
    "Large parquet": flags.PARQUET,
}
_INPUT_HELP = (
    "INPUT is a text table, a VCF, JSON lines, a workbook, parquet (a file, several, a folder or a pattern), "
    "Arrow IPC, Stata, or - for standard input. For COLUMNS, repeat the flag or list the names with commas. A METHOD "
    "is a name, or has settings, as in 'Storey(lam=0.3)'; --pi0 may list each group's, as in a=0.8,b=0.9."
)
_DECOY_HELP = "a boolean column that is true for a decoy, or a comparison such as Label=-1."
_NULL_HELP = (
    "the statistic under each relabelling: columns, or a pattern such as 'perm_*'. Or a file with one number a line, "
    "as a null that all rows share."
)
_WHERE_HELP = (
    "test only the rows where a boolean column is true, or a comparison holds: = != < <= > >=, as in TEST=ADD or "
    "'maf>0.01'. Repeats must all hold."
)


class _Command(click.Command):
    """A command whose help lists its flags in sections."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if not ctx.resilient_parsing:
            flags.refuse_repeats(ctx, args)
        return super().parse_args(ctx, args)

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {}
        for option in self.get_params(ctx):
            title = next((title for title, options in _SECTIONS.items() if option in options), "Options")
            if isinstance(option, click.Option) and (record := option.get_help_record(ctx)):
                sections.setdefault(title, []).append(record)
        for title, records in sections.items():
            with formatter.section(title):
                formatter.write_dl(records)


class _Group(click.Group):
    """The verbs, listed by what they do."""

    def main(self, *args: Any, **settings: Any) -> Any:
        """Leave patterns as they are: on Windows, click would match `--null perm_*` against the names of files."""
        settings["windows_expand_args"] = False
        return super().main(*args, **settings)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for purpose in Purpose:
            commands = [self.commands[verb.name.replace("_", "-")] for verb in in_order() if verb.purpose is purpose]
            with formatter.section(f"Verbs that {purpose.value}"):
                formatter.write_dl([(str(each.name), each.get_short_help_str(200)) for each in commands])
        with formatter.section("Figures"):
            formatter.write_dl([("plot", f"Draw a plot: {', '.join(each.name for each in plotting.PLOTS)}.")])


@click.group(
    "fdr-frames",
    cls=_Group,
    subcommand_metavar="VERB INPUT --p COLUMN [-o OUTPUT]",
    context_settings={
        "help_option_names": ["-h", "--help"],
        "max_content_width": 110,
        "token_normalize_func": lambda token: token.replace("_", "-"),
    },
)
@click.version_option(__version__, prog_name="fdr-frames")
def main() -> None:
    """Control the false discovery rate of the p-values in a file.

    \b
      fdr-frames bh results.csv --p pvalue -o tested.xlsx
      fdr-frames gmk results.tsv.gz --p pvalue --covariate baseMean
      fdr-frames bh gwas/ --p LOG10P --scale -log10 --over trait -o tested/

    `fdr-frames VERB --help` lists a verb's flags. The exit status is 2 for bad input or usage.
    """


@main.group(subcommand_metavar="KIND INPUT --p COLUMN -o FIGURE")
def plot() -> None:
    """Draw a plot of the p-values in a file. `fdr-frames plot KIND --help` lists its flags."""


def _command(verb: Verb) -> click.Command:
    helps = verb.help | {"where": _WHERE_HELP, "decoy": _DECOY_HELP, "null": _NULL_HELP}
    options = [flags.verb_option(verb, name, _as_help(helps.get(name, ""))) for name in verb.defaults]
    if verb.purpose is Purpose.TEST and "group" not in verb.defaults:
        options.append(flags.MISTAKEN_GROUP)
    names = [str(option.name) for option in options]
    is_plot = isinstance(verb, plotting.Plot)

    def callback(**given: Any) -> None:
        with reporting([*given["inputs"], given["output"] or "", given["temp_dir"] or ""]):
            arguments = {name: value for name in names if (value := given.pop(name)) is not None}
            arguments = {name: each for name in verb.roles if isinstance(each := verb.defaults[name], str)} | arguments
            reading = Options(**{field.name: given.pop(field.name) for field in dataclasses.fields(Options)})
            with ExitStack() as stack:
                for condition in filter(lambda each: isinstance(each, Where), arguments.values()):
                    stack.enter_context(condition.watched())
                if is_plot:
                    plotting.draw(verb, arguments, reading, **given)
                else:
                    run(Job(_as_called(verb, arguments), arguments, reading, **given))

    return _Command(
        verb.name.replace("_", "-"),
        callback=callback,
        help=f"{in_flags(verb.description.replace('`', ''))}\n\n{_INPUT_HELP}",
        params=[
            click.Argument(["inputs"], metavar="INPUT", nargs=-1, required=True),
            *options,
            *([flags.ONLY_REJECTED] if verb.purpose is Purpose.TEST else []),
            *(plotting.OUTPUT if is_plot else flags.OUTPUT),
            *flags.READING,
            *flags.PARQUET,
        ],
    )


def _as_called(verb: Verb, arguments: dict[str, Any]) -> Verb:
    """Across columns, `combine` adds a column as the verbs that make p-values do, and its weights are numbers."""
    if not verb.lists_first or "group" in arguments:
        return verb
    if "weights" in arguments:
        try:
            arguments["weights"] = tuple(values.numbers([arguments["weights"]]))
        except ValueError:
            raise InputError("Across columns, weights= is a number for each, with commas between them.") from None
    across = copy.copy(verb)
    across.purpose = Purpose.MAKE
    return across


def _as_help(text: str) -> str:
    text = in_flags(" ".join(text.replace("`", "").split()))
    return text[:1].upper() + text[1:]


for _verb in in_order():
    main.add_command(_command(_verb))
for _plot in plotting.PLOTS:
    plot.add_command(_command(_plot))
atexit.register(gc.freeze)  # a last search for garbage among the libraries' objects would take 0.2 s
