"""The plots draw the numbers that the verbs give, on the axes that they are given."""

import numpy as np
import polars as pl
import pytest

from fdr_frames import InputError, fdr, methods
from tests.conformance.harness import clean_study
from tests.support import quiet

plt = pytest.importorskip("matplotlib.pyplot")
STUDY = clean_study()
PLOTS = [
    ("histogram", {}),
    ("histogram", {"group": "g"}),
    ("discoveries", {"group": "g", "order": "rank"}),
    ("thresholds", {"group": "g", "method": "gbh"}),
    ("thresholds", {"covariate": "rank"}),
    ("thresholds", {"covariate": "rank", "group": ["g", "family"]}),
    ("path", {"group": "g"}),
    ("path", {"order": "rank", "h": "seqstep+"}),
]


@pytest.fixture
def ax():
    yield plt.subplots()[1]
    plt.close("all")


def lines(ax):
    return {line.get_label(): line for line in ax.get_lines()}


@pytest.mark.parametrize(("plot", "options"), PLOTS, ids=str)
def test_a_plot_is_labelled_and_needs_no_colour(plot, options, ax):
    assert getattr(pl.from_pandas(STUDY).lazy().fdr.plot, plot)("p", ax=ax, **options) is ax
    assert all([ax.get_xlabel(), ax.get_ylabel(), ax.get_title(), ax.get_legend()])
    looks = [(line.get_linestyle(), line.get_marker()) for line in ax.get_lines()]
    assert len(set(looks)) == len(looks) > 0
    ax.figure.canvas.draw()


@pytest.mark.parametrize(("plot", "options"), PLOTS, ids=str)
@pytest.mark.parametrize("p", [[], [0.5], [np.nan] * 3, [0.0] * 30, [1.0] * 30], ids=str)
def test_degenerate_input_gives_a_labelled_plot(plot, options, p, ax):
    with quiet():
        assert getattr(STUDY[: len(p)].assign(p=np.array(p, float)).fdr.plot, plot)("p", ax=ax, **options).get_title()


def test_the_histogram_is_a_density_with_pi0(ax):
    STUDY.p.fdr.plot.histogram(bins=10, ax=ax)
    np.testing.assert_allclose(
        [bar.get_height() for bar in ax.patches], np.histogram(STUDY.p, 10, (0, 1), density=True)[0]
    )
    assert ax.get_lines()[0].get_ydata()[0] == STUDY.fdr.pi0("p").pi0[0]


def test_of_many_groups_the_largest_are_drawn_and_the_title_says_so(ax):
    STUDY.fdr.plot.histogram("p", group=STUDY.id % 50, ax=ax)
    assert len(ax.get_lines()) == 12
    assert "12 largest of 50" in ax.get_title()


def test_discoveries_are_the_verbs_counts(ax):
    storey = methods.Storey(lam=0.3)
    STUDY.fdr.plot.discoveries("p", group="g", methods=["BH", "gmk", storey], alpha=[0.1, 0.02], ax=ax)
    drawn = lines(ax)
    assert drawn["gmk"].get_ydata().tolist() == [
        STUDY.fdr.gmk("p", group="g", alpha=a).rejected.sum() for a in (0.02, 0.1)
    ]
    assert drawn[str(storey)].get_ydata()[1] == STUDY.fdr.adaptive("p", method=storey, alpha=0.1).rejected.sum()


def test_thresholds_are_each_groups_largest_rejected_p(ax):
    STUDY.fdr.plot.thresholds("p", group="g", ax=ax)
    expected = STUDY.fdr.gmk("p", group="g").query("rejected").groupby("g").p.max()
    assert [label.get_text() for label in ax.get_xticklabels()] == expected.index.tolist()
    assert lines(ax)["gmk"].get_ydata().tolist() == expected.tolist()


@pytest.mark.parametrize(("verb", "options"), [("gmk", {"group": "g"}), ("accumulate", {"order": "rank"})])
def test_the_path_last_meets_alpha_at_the_number_of_discoveries(verb, options, ax):
    STUDY.fdr.plot.path("p", alpha=0.1, ax=ax, **options)
    length, fdp = lines(ax)["estimated FDP"].get_data()
    assert length[fdp <= 0.1].max() == getattr(STUDY.fdr, verb)("p", alpha=0.1, **options).rejected.sum()


def test_without_axes_a_plot_makes_its_own_and_misuse_is_explained(ax):
    assert fdr(STUDY.p.tolist()).plot.path(h="forwardstop") is not ax
    with pytest.raises(InputError, match="pass group=, covariate="):
        STUDY.fdr.plot.thresholds("p")
    with pytest.raises(InputError, match="not both"):
        STUDY.fdr.plot.path("p", group="g", order="rank")
