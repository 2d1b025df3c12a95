"""Finding the results of rows by their values, where their positions cannot be trusted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from fdr_frames._backends.pandas import frames as pandas_backend
from fdr_frames._engine.kernels.arrays import Array
from fdr_frames._errors import InputError


@dataclass(frozen=True)
class Matcher:
    """Pairs rows of the input with rows of the result. Rows that the verb cannot tell apart pair in their order."""

    values: Callable[[pd.DataFrame], list[Any]]  # finds the columns that the verb read
    outputs: list[str]

    def candidates(self, result: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
        """Return as much of a partition of the result as `rows` may need."""
        keys = self._keys(result)
        is_wanted = keys.get_level_values(0).isin(self._hashes(rows))
        return result[is_wanted & (keys.get_level_values(1) < len(rows))]

    def attach(self, rows: pd.DataFrame, result: pd.DataFrame) -> pd.DataFrame:
        """Return `rows` with the new columns that they have in `result`."""
        places = self._keys(result).get_indexer(self._keys(rows))
        if (places < 0).any():
            raise InputError(
                "Dask made these rows anew for head(), tail() or partitions, and they came out differently, as random "
                "numbers do. Take them from the result itself, or persist() the input before the verb."
            )
        return pandas_backend.attach(rows, {name: result[name].to_numpy()[places] for name in self.outputs})

    def _keys(self, frame: pd.DataFrame) -> pd.MultiIndex:
        """Return each row's hash, and the number of earlier rows that have it."""
        hashes = pd.Series(self._hashes(frame))
        return pd.MultiIndex.from_arrays([hashes, hashes.groupby(hashes).cumcount()])

    def _hashes(self, frame: pd.DataFrame) -> Array:
        joint: Array = np.zeros(len(frame), np.uint64)
        for values in map(pd.Series, self.values(frame)):
            if values.dtype.kind == "O":  # cells may be lists, which pandas cannot hash
                values = values.astype(object).map(repr)
            joint = pd.util.hash_array(joint) ^ pd.util.hash_pandas_object(values, index=False).to_numpy()
        return joint
