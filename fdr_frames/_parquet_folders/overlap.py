"""Outputs that would replace an input, or be found as one by the next scan."""

from collections.abc import Iterable, Sequence

import pyarrow.fs as fs

from fdr_frames._errors import InputError
from fdr_frames._parquet_folders.filesystems import below, identity, lineage, resolved, unwrapped
from fdr_frames._parquet_folders.finding import Found


def spare_the_inputs(inputs: Found, given: object, path: str, filesystem: fs.FileSystem) -> None:
    """Refuse a path that is an input under any of its names, or holds one. Messages call it as it was `given`."""
    own = identity(path, filesystem)
    cleared: set[str] = set()
    for file in inputs.paths:
        if identity(file, inputs.filesystem) == own:
            raise InputError(f"{given} is the input, which is never written over. Choose another output.")
        named = unwrapped(file, inputs.filesystem)[0]
        folders = {*lineage(named)[1:], *lineage(resolved(file, inputs.filesystem))[1:]} - cleared
        if file != "-" and any(identity(folder, filesystem) == own for folder in folders):
            raise InputError(f"Writing to {given} would replace the input {file}. Choose another place.")
        cleared |= folders


def keep_out_of_searches(
    inputs: Found, given: object, spellings: Iterable[str], filesystem: fs.FileSystem, parts: Sequence[str] = ("",)
) -> None:
    """Refuse a file, or a folder with these `parts`, that the next scan of the same source would find too."""
    roots = [(identity(search.root, inputs.filesystem), search) for search in inputs.searches]
    for path in spellings:
        for folder in lineage(path):
            own = identity(folder, filesystem)
            start = below(folder, f"{path}/")
            for search in (search for root, search in roots if root == own):
                if not search.pattern or any(search.picks((start + part).strip("/")) for part in parts):
                    raise InputError(
                        f"{given} is inside the input {search}, where the next scan would read it too. "
                        "Choose another place."
                    )
