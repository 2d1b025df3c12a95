"""What one run of the command was asked to do."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from fdr_frames._api.declaring import Verb
from fdr_frames._cli import columns
from fdr_frames._errors import InputError
from fdr_frames._files.options import Options, separator_character
from fdr_frames._files.writing import FORMATS, Style, format_named


@dataclass
class Job:
    verb: Verb
    arguments: dict[str, Any]
    reading: Options
    inputs: tuple[str, ...]
    output: str | None
    overwrite: bool
    output_format: str | None
    output_separator: str | None
    output_decimal: str | None
    quiet: bool
    memory_limit: str | None
    temp_dir: str | None
    only_rejected: bool = False

    @property
    def destination(self) -> Path | None:
        """The output's path, or None for standard output."""
        return None if self.output in (None, "-") else Path(self.output or "").expanduser()

    def fit_to(self, schema: pa.Schema) -> dict[str, Any]:
        """Respell the arguments as this table has its columns, after which the results are named, and return them."""
        self.arguments = columns.resolved(self.verb, self.arguments, schema)
        return self.arguments

    def style(self, *, allow_folder: bool) -> Style:
        """Return the output's format. A name without an extension is a folder of parquet, if allowed."""
        path = self.destination
        chosen = self.output_format or (format_named(path) if path else "csv")
        if chosen is None and path and allow_folder and (not path.suffix or str(self.output).endswith("/")):
            chosen = "parquet"
        if chosen is None:
            raise InputError(
                f"The name {self.output!r} does not tell the format. End it with one of "
                f"{', '.join('.' + each for each in FORMATS)} or .csv.gz, or use --output-format."
            )
        separator = self.output_separator and separator_character(self.output_separator)
        if separator and (not separator.isascii() or separator.isalnum() or separator in ".+-"):
            raise InputError(f"--output-separator must be an ASCII sign that no number holds, not {separator!r}.")
        style = Style(chosen, separator, self.output_decimal or ".")
        if not style.is_text and (separator or self.output_decimal):
            raise InputError(f"--output-separator and --output-decimal do not apply to {chosen} output.")
        return style
