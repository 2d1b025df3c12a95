"""Matrices of pairs, several axes, masks and xarray."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy import ma
from numpy.testing import assert_allclose, assert_array_equal

from fdr_frames import FdrWarning, InputError, fdr
from tests.conformance.harness import clean_study, every_p_verb
from tests.wide.support import every_table

STUDY, N = clean_study(190), 20
ABOVE, NAMES = np.triu_indices(N, 1), [f"v{index}" for index in range(N)]
CUBE = clean_study().p.to_numpy().reshape(6, 10, 10)


def symmetric(values, diagonal=0.0):
    matrix = np.full((N, N), diagonal, np.asarray(values).dtype)
    matrix[ABOVE] = matrix.T[ABOVE] = values
    return matrix


P = symmetric(STUDY.p)
Q = symmetric(fdr(P[ABOVE]).bh(), np.nan)
IS_ABOVE, IS_HERE = np.triu(np.ones((N, N), bool), 1), symmetric(np.arange(190) % 2 == 0, False)
FILLED = {
    "zero diagonal": P,
    "unit diagonal": symmetric(STUDY.p, 1),
    "no diagonal": symmetric(STUDY.p, np.nan),
    "round-off": P * np.where(IS_ABOVE, 1, 1 - 1e-11),
    "triu": np.triu(P),
    "tril": np.tril(symmetric(STUDY.p, 1)),
    "ones below": np.where(IS_ABOVE, P, 1),
}
CLEAN = {"missing below": np.where(IS_ABOVE, P, np.nan), "scattered": np.where(IS_ABOVE == IS_HERE, P, np.nan)}
np.fill_diagonal(CLEAN["scattered"], np.nan)


def labelled(matrix):
    return pytest.importorskip("xarray").DataArray(matrix, {"one": NAMES, "other": NAMES}, ["one", "other"])


KINDS = {"array": np.asarray, "list": np.ndarray.tolist, "masked": ma.masked_invalid, "xarray": labelled}
every_kind = pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)


@pytest.mark.parametrize("kind", [*KINDS.values(), lambda x: pd.DataFrame(x, NAMES, NAMES)], ids=[*KINDS, "pandas"])
@pytest.mark.parametrize("name", FILLED | CLEAN)
def test_each_pair_is_tested_once(name, kind):
    given = kind((FILLED | CLEAN)[name])
    found = fdr(given, pairs=True).bh()
    assert type(found) is type(given)
    assert_array_equal(np.asarray(found), Q)


@every_p_verb
def test_every_verb_takes_pairs_with_symmetric_arguments(case):
    study = STUDY.assign(g=STUDY.g.eq("low").astype(int))
    columns = {key: study[name].to_numpy() for key, name in case.options.items() if name in study}
    found = getattr(fdr(P, pairs=True), case.verb)(**case.options | {k: symmetric(v) for k, v in columns.items()})
    assert_array_equal(found, symmetric(getattr(fdr(P[ABOVE]), case.verb)(**case.options | columns), np.nan))


def test_pairs_in_other_forms():
    out = fdr(pd.DataFrame(P, NAMES, NAMES).astype("Float64"), pairs=True).bh()
    assert list(out.index) == list(out.columns) == NAMES
    assert_allclose(fdr(np.triu(-np.log10(FILLED["unit diagonal"])), pairs=True).bh(scale="-log10"), -np.log10(Q))
    assert_array_equal(fdr([["X", "0.01"], ["", "X"]], pairs=True).bh(), [[np.nan, 0.01], [0.01, np.nan]])
    assert fdr(P, pairs=True).pi0().equals(fdr(P[ABOVE]).pi0())
    stack = fdr(np.dstack([P, P**2]), axis=(0, 1), pairs=True).bh()
    assert_array_equal(stack, np.dstack([Q, fdr(P**2, pairs=True).bh()]))
    null = np.dstack([P * scale for scale in np.linspace(0, 1.2, 30)])
    assert_array_equal(fdr(P, pairs=True).maxt(null=null)[ABOVE], fdr(P[ABOVE]).maxt(null=null[ABOVE]))
    for size in (0, 1):
        assert_array_equal(fdr(np.zeros((size, size)), pairs=True).bh(), np.full((size, size), np.nan))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fdr(np.where(IS_ABOVE, Q, P), pairs=True), r"symmetric, but cell \[0, 1\] is .* np.tril"),
        (lambda: fdr(P[1:], pairs=True), r"square matrix; got the shape \(19, 20\)"),
        (lambda: fdr(CUBE, pairs=True), r"axis=\(1, 2\)"),
        (lambda: fdr(P, pairs=True).bh(weights=np.arange(N)), "weights= must be symmetric"),
        (lambda: fdr(np.where(P[2, 5] == P, 3, P), pairs=True).bh(), r"1 value outside .* in cell \[2, 5\]"),
        (lambda: fdr(pd.DataFrame(P, NAMES[::-1], NAMES), pairs=True), "same labels in the same order"),
        (lambda: fdr(pd.DataFrame(P), pairs=True).bh(weights=pd.DataFrame(P)[::-1]), "other labels"),
        (lambda: fdr(labelled(P).isel(one=slice(None, None, -1)), pairs=True), "same labels"),
        (lambda: fdr(pl.DataFrame(P), pairs=True), "to_numpy"),
        (lambda: fdr(CUBE, axis=(1, -2)), "different ones"),
        (lambda: fdr(CUBE, axis=()), "different ones"),
        (lambda: fdr(labelled(P)), "name one or more of the dimensions"),
        (lambda: fdr(labelled(P), axis="ohter"), "Did you mean 'other'"),
    ],
)
def test_misuse_is_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()


@every_kind
@pytest.mark.parametrize("name", FILLED)
def test_filler_of_0_is_refused_and_other_filler_gets_a_warning(name, kind):
    has_zeros = (FILLED[name] == 0).any()
    with (pytest.raises if has_zeros else pytest.warns)(InputError if has_zeros else FdrWarning, match="pairs=True"):
        fdr(kind(FILLED[name]), axis=None).bh()


@pytest.mark.parametrize(
    "call",
    [
        lambda: fdr(P, axis=1).bh(),
        lambda: fdr(np.triu(P), axis=0).bh(),
        lambda: fdr(P, axis=None).pi0(),
        lambda: fdr(np.stack([P, P**2]), axis=(1, 2)).bh(),
        lambda: fdr(-np.log10(np.where(P == 0, 1e-140, P)), axis=None).bh(scale="-log10"),
        lambda: fdr(np.where(np.eye(10), 0, CUBE[0]), axis=None).bh(),
        lambda: fdr([[0, 0.3], [0.3, 0]], axis=None).bh(),
        lambda: fdr(np.triu(np.random.default_rng(0).random((300, 300))), axis=None).bh(),
    ],
)
def test_filler_is_seen_in_other_calls(call):
    with pytest.raises(InputError, match="pairs=True"):
        call()


@every_table
def test_filler_is_seen_in_a_wide_table(on):
    for matrix in (P, np.triu(P)):
        with pytest.raises(InputError, match="pairs=True"):
            on(pd.DataFrame(matrix, columns=NAMES), lambda table: table.bh(NAMES, pool=True))
    on(pd.DataFrame(CUBE[0], columns=NAMES[:10]), lambda table: table.bh(NAMES[:10], pool=True))


@every_kind
def test_a_matrix_without_tested_filler_is_silent(kind):
    assert_array_equal(np.asarray(fdr(kind(P), axis=None).bh(where=IS_ABOVE))[ABOVE], Q[ABOVE])
    for matrix in (*CLEAN.values(), CUBE[:4].reshape(N, N), np.ones((N, N))):
        fdr(kind(matrix), axis=None).bh()
    fdr(kind(FILLED["no diagonal"]), axis=1).bh()


def test_small_and_discrete_matrices_are_silent():
    rng = np.random.default_rng(0)
    for side in rng.integers(2, 7, 150):
        fdr(rng.choice([0.01, 0.1, 0.25, 0.5, 1, 1], (side, side)), axis=None).bh()


@pytest.mark.parametrize("axis", [(1, 2), (-1, 0), [0, 1], (0, 1, 2), (1,)])
def test_a_family_may_span_several_axes(axis):
    moved = np.moveaxis(CUBE, axis, range(-len(axis), 0))
    lines = moved.reshape(-1, np.prod(moved.shape[-len(axis) :]))
    expected = np.reshape([fdr(line).bh() for line in lines], moved.shape)
    assert_array_equal(np.moveaxis(fdr(CUBE, axis=axis).bh(), axis, range(-len(axis), 0)), expected)


def test_a_mask_may_have_the_shape_of_one_family():
    mask = np.arange(60).reshape(6, 10) % 3 > 0
    found = fdr(CUBE, axis=(0, 1)).bh(where=mask)
    assert_array_equal(found[mask, 4], fdr(CUBE[mask, 4]).bh())
    assert np.isnan(found[~mask]).all()


ROWS = [ma.array([0.03, 0.0], mask=[0, 1]), ma.array([0.06, 0.0], mask=[0, 1])]


@pytest.mark.parametrize(
    "given", [ROWS, tuple(ROWS), [ROWS], [ROWS[0], [0.06, None]], [list(row) for row in ROWS], [*ROWS[0], *ROWS[1]]]
)
def test_masks_in_a_list_are_kept(given):
    assert_array_equal(np.ravel(fdr(given, axis=None).bh()), [0.06, np.nan, 0.06, np.nan])


def test_masks_in_other_arguments_are_kept():
    p, true = np.array([[0.03, 0.001], [0.06, 0.002]]), ma.array([True, True], mask=[0, 1])
    for where in ([true, true], true, true[None]):
        assert_array_equal(fdr(p, axis=None).bh(where=where), [[0.06, np.nan], [0.06, np.nan]])
    with pytest.raises(InputError, match="cannot be a weight"):
        fdr(p, axis=1).bh(weights=ma.array([1.0, 1.0], mask=[0, 1]))
    assert fdr(ROWS, axis=None).combine(group=[[1, 1], [1, 1]]).n_tests.tolist() == [2]


def test_masks_in_null_statistics_are_kept():
    null = ma.masked_equal(np.arange(6.0).reshape(2, 3), 2)
    for given in (list(null), list(null.T)):
        with pytest.raises(InputError, match="with a missing number"):
            fdr([2.0, 3.0]).empirical_p(null=given)
        assert fdr([2.0, 3.5]).empirical_p(null=given, where=[False, True])[1] == 3 / 4


@every_table
def test_a_list_of_masked_cells_in_a_table(on, request):
    frame, cells = pd.DataFrame({"id": range(4)}), [*ROWS[0], *ROWS[1]]
    if request.node.callspec.id in ("pandas", "polars", "arrow"):
        assert_array_equal(on(frame, lambda table: table.bh(cells)).q_value, [0.06, np.nan, 0.06, np.nan])
    with pytest.raises(InputError, match="needs a name"):
        on(frame[:2], lambda table: table.bh(ROWS))


@pytest.fixture
def cube():
    coords = {"time": np.arange(2020, 2026), "y": np.arange(10), "side": ("y", ["n"] * 5 + ["s"] * 5)}
    return pytest.importorskip("xarray").DataArray(CUBE, coords, ["time", "y", "x"], "p", {"units": "p"})


def test_a_data_array_keeps_its_dimensions_and_coordinates(cube):
    for named, axis in [(("x", "y"), (1, 2)), ("time", 0), ([0, "x"], (0, 2)), (None, None)]:
        expected = cube.copy(data=fdr(CUBE, axis=axis).bh()).rename("q_value")
        expected.attrs = {}
        assert fdr(cube, axis=named).bh().identical(expected)
    assert fdr(cube[0, 0]).adjust(name="q").name == "q"
    assert fdr(cube[0, 0, 0]).bh().item() == CUBE[0, 0, 0]


def test_a_data_arrays_arguments_go_by_name(cube):
    mask = type(cube)(np.arange(100).reshape(10, 10) % 7 > 1, dims=["x", "y"])
    assert_array_equal(fdr(cube, axis=("y", "x")).bh(where=mask), fdr(CUBE, axis=(1, 2)).bh(where=mask.values.T))
    assert_array_equal(fdr(cube, axis=None).bh(over=["time", "side"])[2, :5], fdr(CUBE[2, :5], axis=None).bh())
    assert_array_equal(fdr(cube, axis=None).bh(over=cube.time), fdr(cube, axis=("y", "x")).bh())
    report = fdr(cube, axis=("y", "x")).pi0(over="side")
    assert report.iloc[3, :2].to_dict() == {"time": 2021, "side": "s"}
    assert report.pi0[3] == fdr(CUBE[1, 5:], axis=None).pi0().pi0[0]
    with pytest.raises(InputError, match="does not match the data along 'y'"):
        fdr(cube, axis=None).bh(weights=cube.y[::-1])


GRADES = ["low", "mid", "high"]
ORDERED = pd.Categorical(GRADES, GRADES, ordered=True)
ZONED = pd.date_range("2024", periods=2, tz="Asia/Tokyo")
BY_GRADE = np.array([[0.001, 0.002, 0.9]] * 2)


@pytest.mark.parametrize(
    "order", [ORDERED, pd.Series(ORDERED), pl.Series(GRADES, dtype=pl.Enum(GRADES)), pa.array(ORDERED)]
)
def test_categories_along_an_axis_keep_their_order(order):
    assert_array_equal(fdr(BY_GRADE, axis=1).accumulate(order=order), fdr(BY_GRADE, axis=1).accumulate(order=[1, 2, 3]))


def test_coordinates_keep_their_order_and_their_time_zone():
    coords = {"time": ZONED, "grade": pd.CategoricalIndex(ORDERED), "also": ("grade", ORDERED)}
    cube = pytest.importorskip("xarray").DataArray(BY_GRADE, coords, ["time", "grade"])
    expected = fdr(BY_GRADE, axis=1).accumulate(order=[1, 2, 3])
    for order in ("grade", "also", cube.grade):
        assert_array_equal(fdr(cube, axis="grade").accumulate(order=order), expected)
        assert_array_equal(fdr(cube.T, axis="grade").accumulate(order=order), expected.T)
        assert_array_equal(fdr(cube[0]).accumulate(order=order), expected[0])
    for report in (
        fdr(cube, axis="grade").pi0(method="storey"),
        fdr(cube, axis=None).pi0(method="storey", over="time"),
    ):
        assert report.time.dtype == ZONED.dtype
        assert report.time.tolist() == ZONED.tolist()
