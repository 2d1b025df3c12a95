"""One command for each verb."""

from __future__ import annotations

import dataclasses
import inspect
import re
from typing import Any

import click
import pyarrow as pa

from fdr_frames import __version__, fdr
from fdr_frames._cli import flags
from fdr_frames._cli.console import in_flags, reporting
from fdr_frames._cli.job import Job, Kind
from fdr_frames._cli.running import run
from fdr_frames._files.options import Options

VERBS = {
    Kind.TEST: (
        *("bh", "adjust", "qvalue", "adaptive", "gbh", "sgbh"),
        *("wo", "clfdr", "gmk", "two_level", "accumulate"),
    ),
    Kind.MAKE: ("p_values", "dose_response"),
    Kind.REPORT: ("pi0", "estimate", "combine", "summary", "compare", "diagnose"),
}
_SECTIONS = {
    "Output": [flags.ONLY_REJECTED, *flags.OUTPUT],
    "Reading text and workbooks (each is guessed unless given)": flags.READING,
    "Large parquet": flags.PARQUET,
}
_INPUT_HELP = (
    "INPUT is a text table, an .xlsx workbook, parquet (a file, several, a folder or a pattern), Arrow IPC, "
    "or - for standard input. For COLUMNS, repeat the flag or list the names with commas."
)


class _Command(click.Command):
    """A command whose help lists its flags in sections."""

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

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for kind, verbs in VERBS.items():
            commands = [self.commands[verb.replace("_", "-")] for verb in verbs]
            with formatter.section(f"Verbs that {kind.value}"):
                formatter.write_dl([(str(each.name), each.get_short_help_str(200)) for each in commands])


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


def _command(verb: str, kind: Kind) -> click.Command:
    function = getattr(fdr(pa.table({})), verb)
    parameters = inspect.signature(function).parameters
    options = [flags.verb_option(verb, parameter) for parameter in parameters.values()]
    if kind is Kind.TEST and "group" not in parameters:
        options.append(flags.MISTAKEN_GROUP)
    names = [str(option.name) for option in options]

    def callback(**given: Any) -> None:
        with reporting():
            arguments = {name: value for name in names if (value := given.pop(name)) is not None}
            reading = Options(**{field.name: given.pop(field.name) for field in dataclasses.fields(Options)})
            run(Job(verb, kind, arguments, reading, **given))

    description = re.split(r"\n(?:Args:|Every testing verb)", inspect.getdoc(function) or "")[0]
    return _Command(
        verb.replace("_", "-"),
        callback=callback,
        help=f"{in_flags(description.replace('`', '')).strip()}\n\n{_INPUT_HELP}",
        params=[
            click.Argument(["inputs"], metavar="INPUT", nargs=-1, required=True),
            *options,
            *([flags.ONLY_REJECTED] if kind is Kind.TEST else []),
            *flags.OUTPUT,
            *flags.READING,
            *flags.PARQUET,
        ],
    )


for _kind, _verbs in VERBS.items():
    for _verb in _verbs:
        main.add_command(_command(_verb, _kind))
