"""Everything that goes to standard error: summaries, warnings, errors and progress."""

import re
import sys
import warnings
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import click
import pyarrow as pa

from fdr_frames._cli.messages import in_flags
from fdr_frames._errors import FdrWarning, InputError
from fdr_frames._files.loaded import Progress

# A terminal obeys control characters, and the marks that change the direction of text.
_OBEYED = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class _Refusal(click.ClickException):
    exit_code = 2


def say(message: str) -> None:
    click.echo(_escaped(message), err=True)


@contextmanager
def reporting(verbatim: Collection[str]) -> Iterator[None]:
    """Show warnings as plain lines, and end with a message and status 2 on bad input.

    `verbatim` has the user's paths, which a message may hold without quotes.
    """
    shown = set()

    def show(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in shown:  # a column is typed for the verb, and again for the output
            shown.add(str(message))
            say(f"Warning: {in_flags(str(message), verbatim)}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", FdrWarning)
        warnings.showwarning = show
        try:
            yield
        except BrokenPipeError:
            raise  # click ends quietly, as `| head` expects
        except MemoryError:
            raise _Refusal("Out of memory. Only parquet to parquet runs in bounded memory.") from None
        except (InputError, pa.ArrowException) as error:
            raise _Refusal(_escaped(in_flags(str(error), verbatim))) from None
        except OSError as error:
            raise _Refusal(_escaped(f"{error.filename}: {error.strerror}." if error.filename else str(error))) from None


def _escaped(message: str) -> str:
    return _OBEYED.sub(lambda found: ascii(found[0])[1:-1], message)


@contextmanager
def progress_bar(label: str, *, hidden: bool) -> Iterator[Progress]:
    """Give a callback that draws a bar on a terminal, unless the work is done in about one step."""
    steps = 1000
    with ExitStack() as stack:
        bar = None
        shown = 0

        def advance(done: int, total: int) -> None:
            nonlocal bar, shown
            if bar is None and done < total / 2 and not hidden and sys.stderr.isatty():
                bar = stack.enter_context(click.progressbar(length=steps, label=label, file=sys.stderr))
            if bar is not None:
                reached = round(steps * done / max(total, 1))
                bar.update(reached - shown)
                shown = reached

        yield advance
