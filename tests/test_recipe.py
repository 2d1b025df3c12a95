"""The recipe for a new verb in docs/architecture.md, followed on a copy of the package."""

import os
import re
import shutil
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

import fdr_frames
from fdr_frames._api.declaring import Purpose, Verb

ROOT = Path(__file__).resolve().parents[1]
USE = """
    import pandas as pd, polars as pl, pytest
    from click.testing import CliRunner
    import fdr_frames
    from fdr_frames._cli import main

    frame = pd.DataFrame({"p": [0.01, 0.02, 0.3, None], "w": [1, 3, 2, -1], "f": list("aabb")})
    frame.to_parquet("in.parquet")
    options, q = {"share": "w", "over": "f"}, pytest.approx([0.04, 0.08 / 3, 0.3])
    assert frame.fdr.spend("p", **options, details=True).weight[:3].tolist() == [0.25, 0.75, 1]
    assert pl.from_pandas(frame).lazy().fdr.spend("p", **options).collect()["q_value"][:3].to_list() == q
    assert fdr_frames.scan("in.parquet").spend("p", **options).collect()["q_value"].to_pylist()[:3] == q
    assert CliRunner().invoke(main, "spend in.parquet --p p --share w --over f -o out.csv".split()).exit_code == 0
    assert pd.read_csv("out.csv").q_value[:3].tolist() == q
    assert "weighted Bonferroni" in fdr_frames.methods.describe("spend", share="w")
    assert "spend" not in set(frame.fdr.compare("p").method)
    assert fdr_frames.simulate.verb("spend", share="w")(frame, alpha=0.03, over="f").rejected.sum() == 1
    with pytest.raises(fdr_frames.InputError, match="top hits"):
        fdr_frames.fdr([k / 2020 for k in range(1, 101)]).spend(share=[1] * 100)
    with pytest.raises(fdr_frames.InputError, match="1 value at or below 0.*row 4"):
        frame.fillna(0.5).fdr.spend("p", share="w")
"""


@pytest.mark.slow
def test_the_recipe_gives_a_verb_that_works_everywhere(tmp_path):
    shutil.copytree(Path(fdr_frames.__file__).parent, tmp_path / "fdr_frames")
    page = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    step = r"(?s)(?:Append to|Create) `(\S+)`(?:, and import `(\w+)` there)?:\n\n```py\n(.*?)```"
    steps = re.findall(step.replace(" ", r"\s"), page)
    assert len(steps) == 3
    for name, imported, code in steps:
        with open(tmp_path / name, "a", encoding="utf-8") as file:
            file.write(f"\n{code}")
            if imported:
                file.write(f"\nfrom {steps[1][0].removesuffix('.py').replace('/', '.')} import {imported}\n")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", textwrap.dedent(USE)], cwd=tmp_path, env=environment, check=True)


def test_a_column_without_a_role_fails_at_once():
    def toy(self, p: "ColumnLike" = None, *, colour: "ColumnLike" = None): ...  # noqa: F821

    with pytest.raises(LookupError, match=r"'colour'.*_engine/core/roles\.py"):
        Verb(Purpose.TEST)(toy)
