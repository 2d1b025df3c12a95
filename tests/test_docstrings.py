"""Every public verb, report and plot says what it returns, has an example that runs, and names its source."""

import doctest
import inspect

import pandas as pd
import polars as pl
import pytest

from fdr_frames import methods

ACCESSOR = pd.DataFrame().fdr
PUBLIC = {
    f"{home}{name}": getattr(owner, name)
    for home, owner in {"": ACCESSOR, "plot.": ACCESSOR.plot}.items()
    for name in dir(owner)
    if not name.startswith("_") and name != "plot"
}
ON_EXPRESSIONS = {f"expression.{name}": getattr(pl.col("p").fdr, name) for name in ("pi0", "combine")}
WITH_EXAMPLES = PUBLIC | ON_EXPRESSIONS | {"describe": methods.describe}


@pytest.mark.parametrize("name", PUBLIC)
def test_it_has_every_section_and_explains_every_argument(name):
    text = inspect.getdoc(PUBLIC[name])
    assert all(f"\n\n{section}:\n    " in text for section in ("Args", "Returns", "Examples", "References"))
    for argument in inspect.signature(PUBLIC[name]).parameters:
        assert f"\n    {argument}: " in text, argument


@pytest.mark.parametrize(
    ("name", "words"),
    [("bh", '"p", "-log10", "ln"'), ("ebh", '"log10"'), ("p_values", '"normal", "t", "chi2"'), ("plot.qq", '"-log10"')],
)
def test_it_names_the_words_that_an_argument_may_be(name, words):
    assert words in " ".join(inspect.getdoc(PUBLIC[name]).split())


@pytest.mark.slow
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_its_example_prints_what_is_shown(name):
    if name.startswith("plot."):
        pytest.importorskip("matplotlib")
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(WITH_EXAMPLES[name]), {}, name, None, None)
    report = []
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example, out=report.append)
    assert attempted > 0
    assert not failed, "".join(report)
