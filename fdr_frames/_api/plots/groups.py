"""Which groups a plot shows, and under which names."""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from fdr_frames._engine.core.roles import GROUP
from fdr_frames._engine.core.tests import Tests
from fdr_frames._engine.kernels.arrays import Ints

_LONGEST = 30  # characters of a label
_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]")  # no font has these, and an SVG file cannot hold them


def largest_groups(tests: Tests, most: int) -> list[int]:
    """Return the codes of the largest groups, in the order of their labels."""
    size: Ints = np.array([len(tests.p)]) if GROUP not in tests else np.bincount(tests[GROUP])
    return sorted(code for code in np.argsort(-size, kind="stable")[:most].tolist() if size[code])


def left_out(tests: Tests, codes: Sequence[int]) -> str:
    total = 0 if GROUP not in tests else np.count_nonzero(np.bincount(tests[GROUP]))
    return f" (the {len(codes)} largest of {total:,} groups)" if total > len(codes) else ""


def label_text(label: object) -> str:
    """Return a user's label, or a tuple of them, short and ready to draw."""
    parts = ["missing" if part is None else str(part) for part in (label if isinstance(label, tuple) else [label])]
    shortened = (part if len(part) <= _LONGEST else f"{part[:16]}...{part[-11:]}" for part in parts)
    return verbatim(", ".join(shortened))


def verbatim(text: str) -> str:
    """Return text that matplotlib will neither read as mathematics nor hide from the legend."""
    text = re.sub(r"[\t\n\r]", " ", text)
    text = _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], text)
    text = text.replace("$", r"\$") or " "
    return f" {text}" if text.startswith("_") else text
