"""A blank label is a target where the decoys' mark is the only label, and is refused where it is not."""

import polars as pl
import pyarrow as pa
import pytest

from fdr_frames import InputError, fdr, scan
from tests.batch.support import write_files

MARK = pl.col("Reverse") == "+"
CALLS = {
    "eager": lambda frame, _: frame.fdr.decoy("score", decoy=MARK),
    "lazy": lambda frame, _: frame.lazy().fdr.decoy("score", decoy=MARK).collect(),
    "expression": lambda frame, _: frame.select(pl.col("score").fdr.decoy(decoy=MARK)),
    "arrow": lambda frame, _: fdr(frame.to_arrow()).decoy("score", decoy=MARK),
    "pandas": lambda frame, _: fdr(frame.to_pandas().convert_dtypes()).decoy("score", decoy=lambda d: d.Reverse == "+"),
    "scan": lambda _, folder: scan(folder).decoy("score", decoy=MARK).collect(),
}


def q_values(call, labels, folder):
    frame = pl.DataFrame({"score": [5, 4, 3, 2, 1], "Reverse": labels})
    write_files(folder, [frame[:2].to_arrow(), frame[2:].to_arrow()])
    return pa.table(CALLS[call](frame, folder))["q_value"].to_pylist()


@pytest.mark.parametrize("call", CALLS)
def test_blanks_are_targets_only_where_the_mark_is_the_only_label(call, tmp_path):
    assert q_values(call, [None, None, None, "+", None], tmp_path) == [1 / 3, 1 / 3, 1 / 3, 1, 0.5]
    with pytest.raises(InputError, match="other than true and false"):
        q_values(call, ["-", None, "-", "+", "-"], tmp_path)
