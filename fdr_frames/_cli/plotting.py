"""`fdr-frames plot`: each plot as a verb whose result is written as a picture."""

import inspect
import io
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, get_type_hints

import click

from fdr_frames._api.declaring import VERBS, Purpose, Verb
from fdr_frames._api.plots import Plots
from fdr_frames._api.plots.drawing import pyplot
from fdr_frames._cli import values
from fdr_frames._cli.console import say
from fdr_frames._cli.job import Job
from fdr_frames._cli.running import answer, found_inputs
from fdr_frames._errors import InputError
from fdr_frames._files.destination import Destination
from fdr_frames._files.options import Options
from fdr_frames._files.writing import opened

_FORMATS = ("png", "svg", "pdf", "jpg", "jpeg", "tif", "tiff", "eps", "webp")
OUTPUT = [
    click.Option(["-o", "--output"], metavar="PATH", required=True, help="The figure: .png, .svg, .pdf, .tiff, ..."),
    click.Option(["--overwrite"], is_flag=True, help="Replace the output if it exists."),
    click.Option(["--dpi"], type=click.IntRange(30, 1200), default=150, show_default=True, help="Dots per inch."),
    click.Option(["-q", "--quiet"], is_flag=True, help="Show no summary or progress."),
]
# The verbs whose settings a plot passes on.
_PASSES_ON = {"thresholds": ("gmk", "ihw", "sgbh"), "path": ("gmk", "accumulate")}
_NOT_SETTINGS = {"ax", "settings", "name", "prefix", "details", "pool"}


class Plot(Verb):
    """What the command needs to know of a plot: its arguments less `ax`, and the settings that it passes on."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(Purpose.REPORT)
        self._learn(function, is_listed=False)
        self.help["methods"] = "names from compare, with commas between them."
        verbs = map(VERBS.__getitem__, reversed(_PASSES_ON.get(self.name, ())))
        settings = {name: verb for verb in verbs for name in verb.defaults if name not in verb.roles}
        self._passed = {name: verb for name, verb in settings.items() if name not in self.defaults}
        self.help |= {name: f"as in {verb.name} --help." for name, verb in self._passed.items()}
        defaults = self.defaults | dict.fromkeys(self._passed)
        self.defaults = {name: default for name, default in defaults.items() if name not in _NOT_SETTINGS}

    def hints(self) -> dict[str, Any]:
        own = get_type_hints(self.function, localns={"Axes": Any, "Figure": Any}) | {"methods": str}
        return own | {name: verb.hints()[name] for name, verb in self._passed.items()}

    def on(self, accessor: Any) -> Any:
        return getattr(accessor.plot, self.name)


PLOTS = [Plot(each) for name, each in inspect.getmembers(Plots, inspect.isfunction) if not name.startswith("_")]


def draw(plot: Verb, arguments: dict[str, Any], reading: Options, *, output: str, dpi: int, **given: Any) -> None:
    """Read the input, draw the plot and write it. A wrong output is refused before anything is read."""
    path = Path(output).expanduser()
    if (form := path.suffix[1:].lower()) not in _FORMATS:
        raise InputError(f"The name {output!r} does not tell the format. End it with one of .{', .'.join(_FORMATS)}.")
    try:
        plt = pyplot()
    except ImportError as error:
        raise InputError(str(error)) from None
    plt.switch_backend("agg")
    if "methods" in arguments:
        arguments["methods"] = _methods(arguments["methods"])
    given |= {"output": output, "output_format": None, "output_separator": None, "output_decimal": None}
    job = Job(plot, arguments, reading, **given)
    destination = Destination(path, found_inputs(job), overwrite=job.overwrite)
    figure = answer(job).figure
    picture = io.BytesIO()
    figure.savefig(picture, format=form, dpi=dpi)
    plt.close(figure)
    with opened(destination, path) as sink:
        sink.write(picture.getbuffer())
    if not job.quiet:
        say(f"plot {plot.name}: wrote {output}.")


def _methods(text: str) -> Sequence[Any]:
    """Split at the commas outside brackets. A name such as gmk(normal) has brackets, but no settings."""
    items = [item.strip() for item in re.findall(r"(?:[^,(]|\([^)]*\))+", text)]
    return [values.method(item) if "=" in item else item for item in items]
