"""What a user can state about a file, so that it need not be guessed."""

import numbers
from dataclasses import asdict, dataclass

from fdr_frames._errors import InputError

SPACES = " "  # as a separator: any run of spaces and tabs
QUOTES = {None: '"', '"': '"', "'": "'", "none": "\0", "": "\0"}  # decoded text never holds a NUL
_SEPARATOR_NAMES = {"tab": "\t", r"\t": "\t", "space": SPACES, "comma": ",", "semicolon": ";"}
_USELESS = {
    "text": ["sheet"],
    "JSON": ["separator", "quote", "header_line", "row_names", "short_rows", "sheet"],
    **{kind: ["separator", "encoding", "quote", "row_names", "short_rows"] for kind in ("xlsx", "xls")},
}


@dataclass(frozen=True)
class Options:
    """The keywords of `read`, which documents them."""

    separator: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    quote: str | None = None
    comment: str | None = None
    header_line: int | None = None
    last_line: int | None = None
    row_names: bool | None = None
    short_rows: bool | None = None
    sheet: str | int | None = None
    missing: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.separator is not None:
            object.__setattr__(self, "separator", separator_character(self.separator))
        try:
            "".encode(self.encoding or "utf-8")  # also refuses a codec, such as hex, that is not for text
        except LookupError:
            raise InputError(f"There is no text encoding {self.encoding!r}. Try utf-8, cp1252 or utf-16.") from None
        if self.quote not in tuple(QUOTES) or QUOTES[self.quote] == self.separator:
            raise InputError(f"The quote must be \", ' or none, and not the separator; got {self.quote!r}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f'The decimal mark must be "." or ",", not {self.decimal!r}.')
        for name, line in (("header_line", self.header_line), ("last_line", self.last_line)):
            if line is not None and not isinstance(line, numbers.Integral):
                raise InputError(f"{name} must be a whole number; got {line!r}.")
        if (self.header_line or 0) < 0 or (self.last_line is not None and self.last_line < 1):
            raise InputError("Lines are counted from 1. Use header_line=0 for a file without a header.")

    def refuse_useless(self, kind: str) -> None:
        """Refuse settings that mean nothing for this format, which would otherwise be ignored."""
        given = [name for name, value in asdict(self).items() if value not in (None, ())]
        for name in given:
            if name in _USELESS.get(kind, given):
                raise InputError(f"{name}= does not apply to {kind} input. Leave it out.")


def separator_character(name: str) -> str:
    """Return the character that a separator's name stands for."""
    character = _SEPARATOR_NAMES.get(name.lower(), name)
    if len(character) != 1 or character in '\r\n"':
        raise InputError(f"The separator must be one character, tab or space, not {name!r}.")
    return character
