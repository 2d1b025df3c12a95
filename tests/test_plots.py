"""The plots draw the numbers that the verbs give, on the axes that they are given."""

import io
import re
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from scipy import stats

from fdr_frames import InputError, fdr, methods
from fdr_frames._cli import main
from tests.conformance.harness import clean_study
from tests.support import quiet

plt = pytest.importorskip("matplotlib.pyplot")
STUDY = clean_study()
PLOTS = [
    ("histogram", {}),
    ("histogram", {"group": "g"}),
    ("qq", {"group": "g"}),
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


@pytest.mark.slow
@pytest.mark.parametrize(("plot", "options"), PLOTS, ids=str)
def test_a_plot_is_labelled_and_needs_no_colour(plot, options, ax):
    assert getattr(pl.from_pandas(STUDY).lazy().fdr.plot, plot)("p", ax=ax, **options) is ax
    assert all([ax.get_xlabel(), ax.get_ylabel(), ax.get_title(), ax.get_legend()])
    looks = [(line.get_linestyle(), line.get_marker()) for line in ax.get_lines()]
    assert len(set(looks)) == len(looks) > 0
    ax.figure.canvas.draw()


@pytest.mark.slow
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


def test_a_group_that_rejects_nothing_can_be_drawn(ax):
    frame = STUDY.assign(p=STUDY.p.mask(STUDY.g == "low", 0.4 + STUDY.id / 1000))
    with quiet():
        frame.fdr.plot.thresholds("p", group="g", covariate="w", ax=ax)
    assert np.isnan(lines(ax)["low"].get_ydata()).all()
    ax.figure.canvas.draw()


def lambda_of(line):
    return float(re.search(r"= ([\d.]+|inf)", line.get_label())[1])


@pytest.mark.parametrize("m", [599, 600])
def test_qq_has_the_sorted_p_values_their_band_and_the_inflation_factor(m, ax):
    p, ranks = np.sort(STUDY.p[:m]), np.arange(1, m + 1)
    points = fdr(STUDY.p[:m]).plot.qq(ax=ax).get_lines()[0]
    np.testing.assert_allclose(points.get_data(), -np.log10([ranks / (m + 1), p]))
    assert lambda_of(points) == round(np.median(stats.chi2.isf(p, 1)) / stats.chi2.median(1), 3)
    x, y = ax.collections[0].get_paths()[0].vertices.T
    np.testing.assert_allclose(np.unique(y[x == x.max()]), -np.log10(stats.beta.ppf([0.975, 0.025], 1, m)))


def test_qq_is_exact_for_logarithms_and_thins_a_long_list(ax):
    z = 100 * np.random.default_rng(0).normal(size=50_001)
    ln_p = stats.norm.logsf(np.abs(z)) + np.log(2)
    points = fdr(ln_p).plot.qq(scale="ln", ax=ax).get_lines()[0]
    assert lambda_of(points) == pytest.approx(np.median(z**2) / stats.chi2.median(1), abs=1e-3)
    assert len(points.get_ydata()) < 2000
    np.testing.assert_allclose(points.get_ydata()[:100], -np.sort(ln_p)[:100] / np.log(10))


def test_qq_has_a_curve_for_each_group_and_marks_zeros(ax):
    frame = STUDY.assign(p=STUDY.p.mask(STUDY.id < 3, 0), g=STUDY.g.mask(STUDY.id < 3, "low"))
    high, low = frame.fdr.plot.qq("p", group="g", ax=ax).get_lines()[:2]
    assert (high.get_label()[:4], len(high.get_xdata())) == ("high", (frame.g == "high").sum())
    assert (len(low.get_xdata()), len(lines(ax)["p = 0"].get_xdata())) == ((frame.g == "low").sum() - 3, 3)


@pytest.mark.slow
@pytest.mark.parametrize("layout", ["own", None, "constrained"])
def test_twelve_groups_have_twelve_colours_and_a_legend_clear_of_the_data(layout, ax):
    given = None if layout == "own" else plt.subplots(layout=layout)[1]
    drawn = STUDY.fdr.plot.histogram("p", group=STUDY.id % 12, ax=given)
    assert len({line.get_color() for line in drawn.get_lines()}) == 12
    drawn.figure.canvas.draw()
    legend = drawn.get_legend().get_window_extent()
    assert drawn.bbox.x1 <= legend.x0 < legend.x1 <= drawn.figure.bbox.x1


def panels(figure):
    return {each.get_title(): [bar.get_height() for bar in each.patches] for each in figure.axes}


def density(p):
    return pytest.approx(np.histogram(p, 5, (0, 1), density=True)[0].tolist())


def test_histograms_has_a_panel_for_each_family_and_group(ax):
    drawn = panels(pl.from_pandas(STUDY).fdr.plot.histograms("p", over="family", group="g", bins=5))
    assert drawn == {", ".join(key): density(part.p) for key, part in STUDY.groupby(["family", "g"])}
    by_line = fdr(STUDY.p.to_numpy().reshape(2, -1), axis=1).plot.histograms(bins=5)
    assert list(panels(by_line).values()) == [density(STUDY.p[:300]), density(STUDY.p[300:])]
    assert "24 largest of 50" in STUDY.fdr.plot.histograms("p", over=STUDY.id % 50, bins=2).get_suptitle()


def test_histograms_cuts_a_covariate_by_rank_and_keeps_ties_and_gaps(ax):
    frame = STUDY.assign(w=STUDY.w.mask(STUDY.id < 100))
    low, high = frame.w < frame.w.median(), frame.w > frame.w.median()
    parts = {"w, 0 to 50%": low, "w, 50 to 100%": high, "w missing": frame.w.isna()}
    assert panels(frame.fdr.plot.histograms("p", covariate="w", group="g", strata=2, bins=5)) == {
        f"{g}\n{title}": density(frame.p[rows & (frame.g == g)])
        for g in ("high", "low")
        for title, rows in parts.items()
    }
    mostly = STUDY.assign(x=STUDY.id >= 60).fdr.plot.histograms("p", covariate="x", bins=5)
    assert panels(mostly) == {"x, 0 to 10%": density(STUDY.p[:60]), "x, 10 to 100%": density(STUDY.p[60:])}


@pytest.mark.parametrize("p", [[], [0.5], [np.nan] * 3, [0.0] * 3], ids=str)
def test_histograms_of_degenerate_input(p, ax):
    frame = STUDY[: len(p)].assign(p=np.array(p, float), w=np.nan)
    for options in ({}, {"group": "g", "covariate": "w"}):
        assert frame.fdr.plot.histograms("p", **options).get_suptitle().startswith(f"{frame.p.count()} p-values")


def command(*arguments, **options):
    return CliRunner().invoke(main, ["plot", *map(str, arguments)], **options)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "source", "words"),
    [
        ("histogram --group G --bins 10 --pi0 0.25", "csv", "600 p-values"),
        ("histograms --over family --where keep", "parquet", "300 p-values by family"),
        ("qq --group g", "parquet", "95% band"),
        ("qq --where id<100", "csv", "100 p-values"),
        (
            "discoveries --group g --methods bh,Storey(lam=0.3,truncate=True),gmk(beta) --alpha 0.1,0.2",
            "csv",
            "lam=0.3",
        ),
        ("thresholds --group g --method gbh --pi0 low=0.7,high=0.4 --alpha 0.1", "csv", "alpha = 0.1"),
        ("path --order rank --h seqstep+", "csv", "path of accumulate"),
    ],
)
def test_the_command_draws_each_plot(line, source, words, tmp_path):
    getattr(STUDY.assign(keep=STUDY.id < 300), f"to_{source}")(tmp_path / f"in.{source}", index=False)
    kind, *flags = line.split()
    result = command(kind, tmp_path / f"in.{source}", "--p", "p", *flags, "-o", tmp_path / "figure.svg")
    assert result.exit_code == 0, result.output
    assert words in (tmp_path / "figure.svg").read_text()


def test_the_command_has_every_plot_and_loses_no_file(tmp_path):
    kinds = {name for name in dir(STUDY.fdr.plot) if not name.startswith("_")}
    assert set(main.commands["plot"].commands) == kinds
    assert all("--output" in command(kind, "--help").output for kind in kinds)
    target, text = tmp_path / "figure.png", STUDY.to_csv(index=False)
    target.write_text("mine")
    for flags, words in [
        (["qq", "-o", target], "--overwrite"),
        (["qq", "-o", tmp_path / "figure.csv"], "does not tell the format"),
        (["qq", "--p", "w", "-o", target, "--overwrite"], "--p"),
        (["qq"], "Missing option '-o'"),
        (["qq", "--group", "famly", "-o", target, "--overwrite"], "Did you mean 'family'"),
        (["path", "--order", "rank", "--digits", "3", "-o", target, "--overwrite"], "digits"),
    ]:
        result = command(flags[0], "-", "--p", "p", *flags[1:], input=text)
        assert (result.exit_code, words in result.output) == (2, True), result.output
    assert target.read_text() == "mine"
    assert command("qq", "-", "--p", "p", "-o", target, "--overwrite", "--dpi", 50, input=text).exit_code == 0
    assert plt.imread(target).shape[:2] == (240, 320)
    assert list(tmp_path.iterdir()) == [target]


@pytest.mark.slow
@pytest.mark.parametrize("text", ["price_$5_$10", r"$\oops$ \$ \\", "_a^$b\x1b"])
@pytest.mark.parametrize(
    ("plot", "options"),
    [
        *((plot, {"group": "label"}) for plot in ("histogram", "histograms", "qq", "thresholds")),
        *((plot, {"covariate": "rank"}) for plot in ("histograms", "thresholds")),
        ("histograms", {"over": "label"}),
        ("thresholds", {"covariate": ["rank", "label"]}),
    ],
    ids=str,
)
def test_names_and_labels_are_drawn_as_they_are_written(plot, options, text, ax):
    frame = pl.DataFrame({"p": STUDY.p, f"{text}label": text + STUDY.g, f"{text}rank": STUDY["rank"]})
    named = {
        key: [text + name for name in each] if each[1:2] == ["label"] else text + each for key, each in options.items()
    }
    drawn = getattr(frame.fdr.plot, plot)("p", **named)
    svg = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        drawn.figure.savefig(svg, format="svg")
    texts = ElementTree.fromstring(svg.getvalue()).iterfind(".//{*}text")
    shown = "".join("".join(part.strip("\n") for part in each.itertext()) for each in texts)
    assert "".join(text.replace("\x1b", r"\x1b").split()) in "".join(shown.split())
