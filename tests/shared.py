"""Real studies, R's answers and awkward files. They live beside the checkout; tests skip without them."""

import json
from pathlib import Path

import pandas as pd
import pytest

SHARED = Path(__file__).resolve().parents[2] / "shared"
STUDIES = ["hedenfalk", "estrogen", "airway", "amnesia", "proteomics", "prostate", "ayp2013"]


def shared(relative):
    path = SHARED / relative
    if not path.exists():
        pytest.skip(f"../shared/{relative} is absent")
    return path


def study(name):
    return pd.read_parquet(shared(f"data/{name}.parquet"))


def r_columns(name):
    return pd.read_parquet(shared(f"data/expected/{name}.parquet"))


def r_scalars(name):
    return json.loads(shared("data/expected/scalars.json").read_text())["sets"][name]
