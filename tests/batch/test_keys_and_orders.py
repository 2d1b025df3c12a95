"""Keys and orders of unusual types give the same answer on every back end."""

import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fdr_frames import InputError, fdr, scan
from fdr_frames._columns import encodings
from fdr_frames._columns.column import Column
from fdr_frames._columns.convert import as_data
from tests.batch.support import SEEDED, write_files

ROWS = 60
PLACES = np.arange(ROWS) * 7 % ROWS
P = np.where(PLACES < 30, 1e-4, 0.99)
FAMILY = PLACES % 3


def on_dask(parts):
    dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")
    with dask.config.set({"dataframe.convert-string": False}):
        return dd.from_delayed([dask.delayed(part) for part in parts], meta=parts[0][:0], verify_meta=False)


def computed(frame):
    return frame.compute(scheduler="synchronous")


def in_halves(table):
    return [table[: ROWS // 2], table[ROWS // 2 :]]


def accumulated(data, order="order"):
    return fdr(data).accumulate("p", order=order)


EXPECTED = accumulated(pa.table({"p": P, "order": PLACES}))["q_value"].to_pylist()
LARGE = {
    "decimals": [Decimal(10**18 + place) for place in PLACES.tolist()],
    "fractions of a unit": [1 + Decimal(place).scaleb(-20) for place in PLACES.tolist()],
    "integers": [10**30 + place for place in PLACES.tolist()],
    "of both signs": [2**63 + place if place else -1 for place in PLACES.tolist()],
    "beyond floats": [10**400 + place for place in PLACES.tolist()],
    "beside a float": [10**18 + place if place else 0.5 for place in PLACES.tolist()],
    "text": [str(10**18 + place) for place in PLACES.tolist()],
}


@pytest.mark.parametrize("kind", LARGE)
def test_python_numbers_that_floats_would_tie_are_ranked_exactly(kind):
    frame = pd.DataFrame({"p": P, "order": pd.Series(LARGE[kind], dtype=object)})
    assert min(EXPECTED) < 0.05
    assert accumulated(frame).q_value.tolist() == EXPECTED
    assert fdr(P).accumulate(order=LARGE[kind]).tolist() == EXPECTED
    assert computed(accumulated(on_dask(in_halves(frame)))).q_value.tolist() == EXPECTED


@pytest.mark.parametrize("kind", ["decimals", "fractions of a unit", "text"])
def test_arrow_numbers_that_floats_would_tie_are_ranked_exactly(tmp_path, kind):
    whole = pa.table({"p": P, "order": LARGE[kind]})
    assert accumulated(whole)["q_value"].to_pylist() == EXPECTED
    assert accumulated(pl.DataFrame(whole))["q_value"].to_list() == EXPECTED
    write_files(tmp_path, in_halves(whole))
    assert scan(tmp_path).accumulate("p", order="order").collect()["q_value"].to_pylist() == EXPECTED
    tight = scan(tmp_path, memory_limit="3kB")
    with pytest.raises(InputError, match=r"many digits.* cannot order"):
        tight.accumulate("p", order="order").collect()
    found = tight.accumulate("p", order=pl.col("order").rank("dense")).collect()
    assert found["q_value"].to_pylist() == pytest.approx(EXPECTED, rel=1e-12)


def test_128_bit_integers_are_ranked_exactly():
    frame = pl.DataFrame({"p": P, "order": pl.Series(LARGE["integers"], dtype=pl.Int128)})
    assert accumulated(frame.lazy()).collect()["q_value"].to_list() == EXPECTED


def test_floats_written_out_in_full_can_order_a_family_that_is_split(tmp_path):
    write_files(tmp_path, in_halves(pa.table({"p": P, "order": list(map(str, (PLACES / 7e9).tolist()))})))
    found = scan(tmp_path, memory_limit="3kB").accumulate("p", order="order").collect()
    assert found["q_value"].to_pylist() == pytest.approx(EXPECTED, rel=1e-12)


numbers = st.builds(
    "{}{}e{}".format,
    st.sampled_from(["0.", "1", "-1.", "9007199254740992", "0.1000000000000000", "-99999999999999999999."]),
    st.sampled_from(["0", "00", "1", "10", "5"]),
    st.sampled_from([0, -1, 1, 400, -400, -323]),
)


@settings(SEEDED, max_examples=150)
@given(st.lists(numbers | st.none(), min_size=1, max_size=12))
def test_numbers_in_text_sort_as_decimals_do(cells):
    found = Column("order", as_data(cells)).sortable()
    assert np.isnan(found).tolist() == [cell is None for cell in cells]
    pairs = [(Decimal(cell), place) for cell, place in zip(cells, found, strict=True) if cell]
    assert all((a < b) == (x < y) for a, x in pairs for b, y in pairs)


TIMES = {
    "months": np.datetime64("2020-01") + PLACES,
    "years": np.datetime64("2020") + PLACES,
    "hours": PLACES.astype("timedelta64[h]"),
    "periods": pd.period_range("2020Q1", periods=ROWS, freq="Q")[PLACES],
    "intervals": pd.interval_range(0, ROWS)[PLACES],
}


@pytest.mark.parametrize("kind", TIMES)
def test_any_unit_of_time_and_intervals_are_an_order(kind):
    assert fdr(P).accumulate(order=TIMES[kind]).tolist() == EXPECTED
    assert accumulated(pd.DataFrame({"p": P}), TIMES[kind]).q_value.tolist() == EXPECTED
    assert accumulated(pa.table({"p": P}), TIMES[kind])["q_value"].to_pylist() == EXPECTED
    if isinstance(TIMES[kind], np.ndarray):
        assert accumulated(pl.DataFrame({"p": P}), TIMES[kind])["q_value"].to_list() == EXPECTED
    else:
        assert accumulated(pa.table(pd.DataFrame({"p": P, "order": TIMES[kind]})))["q_value"].to_pylist() == EXPECTED


def graded(*lists):
    return [
        pd.DataFrame(
            {
                "p": np.where(np.isin(each * 20, ["low", 4]), 1e-4, 0.99),
                "order": pd.Categorical(each * 20, each, ordered=True),
            }
        )
        for each in lists
    ]


def test_chunks_and_partitions_that_list_some_categories_have_the_order_of_them_all():
    parts = graded(["high"], ["low", "mid", "high"])
    whole = pd.concat(parts).astype({"order": parts[1].order.dtype})
    expected = accumulated(whole).q_value.tolist()
    assert min(expected) < 0.05
    assert accumulated(pa.concat_tables(map(pa.table, parts)))["q_value"].to_pylist() == expected
    assert computed(accumulated(on_dask(parts)).q_value).tolist() == expected


def test_chunks_and_partitions_with_no_one_order_are_refused():
    parts = graded(["high"], ["low"])
    with pytest.raises(InputError, match="no one order"):
        accumulated(pa.concat_tables(map(pa.table, parts)))
    with pytest.raises(InputError, match="no one order"):
        computed(accumulated(on_dask(parts)).q_value)


def test_dask_is_told_the_order_of_numbers_as_categories(tmp_path):
    (frame,) = graded([4, 3, 2, 1])
    frame.to_parquet(tmp_path / "in.parquet")
    lazy = pytest.importorskip("dask.dataframe").read_parquet(tmp_path / "in.parquet")
    with pytest.raises(InputError, match="does not keep their order"):
        computed(accumulated(lazy))
    stated = lazy.astype({"order": frame.order.dtype})
    assert computed(accumulated(stated)).q_value.tolist() == accumulated(frame).q_value.tolist()


LABELS = {
    "uuid": [uuid.UUID(int=number) for number in (3, 20, 100)],
    "json": ['{"a": 1}', '{"a": 2}', "{}"] if hasattr(pa, "json_") else None,
    "period": list(pd.period_range("2020-01", periods=3, freq="M")),
    "interval": [pd.Interval(2, 3), pd.Interval(2, 10), pd.Interval(10, 11)],
}


def keys_of(kind):
    labels = LABELS[kind] or pytest.skip("needs a later pyarrow")
    if kind == "uuid":
        return pa.ExtensionArray.from_storage(pa.uuid(), pa.array([each.bytes for each in labels], pa.binary(16)))
    return pa.array(labels, pa.json_()) if kind == "json" else pa.array(pd.array(labels))


@pytest.mark.slow
@pytest.mark.parametrize("kind", LABELS)
@pytest.mark.parametrize("memory", [None, "2kB", "1GB"], ids=["arrow", "split", "scan"])
def test_keys_of_an_extension_type_make_families_and_groups(tmp_path, kind, memory):
    codes = pa.array(FAMILY, mask=PLACES > 55)
    plain, whole = (pa.table({"p": (PLACES + 1) / ROWS, "key": key}) for key in (codes, keys_of(kind).take(codes)))
    verbs = (
        scan(write_files(tmp_path, in_halves(whole)), memory_limit=memory)
        if memory
        else fdr(pa.concat_tables(in_halves(whole)))
    )

    def q(result):
        return (result.collect() if memory else result)["q_value"].to_pylist()

    assert q(verbs.bh("p", over="key")) == fdr(plain).bh("p", over="key")["q_value"].to_pylist()
    report, expected = (each.combine("p", group="key") for each in (verbs, fdr(plain)))
    assert report["p"] == expected["p"]
    assert report["key"].type == whole["key"].type
    if kind != "json":
        pi0 = [0.3, 0.6, 0.9, 0.5]
        known, numbered = (dict(zip([*each, None], pi0, strict=True)) for each in (LABELS[kind], range(3)))
        assert (
            q(verbs.gbh("p", group="key", pi0=known))
            == fdr(plain).gbh("p", group="key", pi0=numbered)["q_value"].to_pylist()
        )


@pytest.mark.parametrize("encode", [lambda cells: cells, pa.Array.dictionary_encode], ids=["plain", "dictionary"])
def test_more_key_text_than_one_array_holds_takes_a_larger_type(monkeypatch, encode):
    monkeypatch.setattr(encodings, "MOST_BYTES", 250)
    chunks = [encode(pa.array([letter * 100, "z" * 100])) for letter in "ab"]
    whole = pa.table({"p": [0.01, 0.02, 0.03, 0.04], "key": pa.chunked_array(chunks)})
    assert fdr(whole).bh("p", over="key")["q_value"].to_pylist() == [0.01, 0.04, 0.03, 0.04]
    assert fdr(whole).combine("p", group="key")["key"].type == pa.large_string()
