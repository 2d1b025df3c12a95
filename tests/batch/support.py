"""Tables, calls that cover every route through the batch steps, and comparisons with the in-memory answer."""

import re
import warnings
from itertools import pairwise

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

from fdr_frames import FdrWarning, InputError, methods

SEEDED = settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))

# These equal the in-memory answer bit for bit, even when a family is split.
EXACT = [
    ("bh", {}),
    ("bh", {"n_tests": 10**6, "details": True}),
    ("bh", {"p": "log", "scale": "-log10", "details": True}),
    ("adjust", {"method": "by"}),
    ("adjust", {"method": "bonferroni"}),
    ("adjust", {"method": "holm", "details": True}),
    ("adjust", {"method": "holm", "p": "log", "scale": "-log10", "details": True}),
    ("adjust", {"method": "holm_sidak"}),
    ("adjust", {"method": "hochberg"}),
    ("adjust", {"method": "gavrilov", "details": True}),
    ("adaptive", {"details": True}),
    ("adaptive", {"method": "right_boundary"}),
    ("adaptive", {"method": "br1s"}),
    ("qvalue", {}),
    ("qvalue", {"pi0": "bootstrap", "pfdr": True}),
    ("gbh", {"group": "group", "details": True}),
    ("gbh", {"group": ["group", "key"]}),
    ("accumulate", {"order": "order", "h": "seqstep+", "descending": True, "details": True}),
]
# These add up floats, in another order when a family is split.
SUMMED = [
    ("bh", {"weights": "prior", "details": True}),
    ("accumulate", {"order": "order", "details": True}),
    ("accumulate", {"order": "order", "h": "hingeexp"}),
]
WHOLE = [
    ("gmk", {"group": "group"}),
    ("adjust", {"method": "hommel"}),
    ("two_level", {"group": "group"}),
    ("qvalue", {"details": True}),
    ("sgbh", {"group": "group"}),
]
REPORTS = [
    ("pi0", {}),
    ("pi0", {"method": methods.Storey(lam=0.3)}),
    ("estimate", {"threshold": [0.01, 0.2]}),
    ("combine", {"group": "group"}),
    ("combine", {"group": "group", "p": "log", "scale": "-log10", "n_tests": 10**5}),
]


def table(rows, seed=0, shape="plain"):
    rng = np.random.default_rng(seed)
    p = rng.random(rows) ** np.where(rng.random(rows) < 0.3, 12, 1)
    p = {"plain": p, "ties": p.round(1), "equal": p * 0 + 0.01, "sorted": np.sort(p), "falling": -np.sort(-p)}[shape]
    missing = rng.random(rows) < 0.1
    with np.errstate(divide="ignore"):
        log = 0.0 - np.log10(p) * np.where(p < 1e-9, 40, 1)
    return pa.table(
        {
            "id": np.arange(rows),
            "p": pa.array(np.where(rng.random(rows) < 0.03, np.nan, p), mask=missing),
            "log": pa.array(log, mask=missing),
            "key": pa.array(rng.choice(list("aaaaaabbbcd"), rows), pa.string(), mask=rng.random(rows) < 0.1),
            "number": rng.choice([0.0, -0.0, 1.5, np.nan], rows),
            "group": pa.array(rng.integers(100, 103, rows), mask=rng.random(rows) < 0.1),
            "prior": rng.choice([0, 0.3, 1, 2.7], rows),
            "order": pa.array(rng.integers(0, rows // 2 + 1, rows), mask=rng.random(rows) < 0.05),
            "keep": rng.random(rows) < 0.8,
        }
    )


@st.composite
def split_tables(draw):
    """Draw a table and the pieces that it is cut into, some of them empty."""
    rows = draw(st.sampled_from([150, 61, 30, 7, 1, 0]))
    shape = draw(st.sampled_from(["plain", "ties", "equal", "sorted", "falling"]))
    whole = table(rows, draw(st.integers(0, 999)), shape)
    cuts = [0, *sorted(draw(st.lists(st.integers(0, rows), max_size=4))), rows]
    return whole, [whole.slice(start, stop - start) for start, stop in pairwise(cuts)]


scopes = st.fixed_dictionaries(
    {}, optional={"over": st.sampled_from(["key", "number", ["key", "number"]]), "where": st.just("keep")}
)


def write_files(folder, pieces, **options):
    folder.mkdir(parents=True, exist_ok=True)
    for index, piece in enumerate(pieces):
        pq.write_table(piece, folder / f"part-{index}.parquet", **options)
    return folder


def contents(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def outcome(call):
    """Return the result, or the kind of refusal, and the set of warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FdrWarning)
        try:
            result = call()
        except InputError as error:
            if not (cause := re.search("top hits|`where` looks made|pi0 has no value|There is no group", str(error))):
                raise
            return cause[0], []
    return result, sorted(str(each.message) for each in caught if each.category is FdrWarning)


def assert_same(found, expected, exact=True):
    (result, notes), (wanted, wanted_notes) = outcome(found), outcome(expected)
    if isinstance(wanted, str) or isinstance(result, str):
        assert result == wanted
        return
    if isinstance(wanted, pa.Table):
        assert result.schema == wanted.schema
        result, wanted = result.to_pandas(), wanted.to_pandas()
    pd.testing.assert_frame_equal(result, wanted, check_exact=exact, **({} if exact else {"rtol": 1e-12, "atol": 0}))
    assert notes == wanted_notes


def run(verbs, name, arguments):
    return getattr(verbs, name)(**{"p": "p", **arguments})
