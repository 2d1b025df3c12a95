"""The paragraph for a result, from its record."""

from typing import Any

from fdr_frames._api.declaring import VERBS, Purpose
from fdr_frames._api.describe.paragraph import paragraph, with_references
from fdr_frames._api.recalling import Recalled
from fdr_frames._api.record import Record, restored
from fdr_frames._api.source import BackEnd
from fdr_frames._errors import InputError, warn


def describe_result(table: BackEnd, given: dict[str, Any]) -> str:
    """Describe the last test in a result, and the intervals that followed it. What is `given` overrides the record."""
    records = [record for record in table._records() if record.verb in VERBS]
    if (prefix := given.pop("prefix", None)) is not None:
        records = [record for record in records if record.settings.get("prefix") == prefix]
    if not records:
        raise InputError(
            "This table has no record of a verb" + (f" with prefix={prefix!r}" if prefix else "") + ". polars and Dask "
            "keep none, and a join can drop it. Name the verb and its settings, as in describe('bh', alpha=0.05)."
        )
    tests = [place for place, record in enumerate(records) if VERBS[record.verb].purpose is Purpose.TEST]
    first, *later = records[tests[-1] if tests else -1 :]
    counts = _counts(first, table) if tests else {}
    if given.get("alpha", first.settings.get("alpha")) != first.settings.get("alpha"):
        counts.pop("n_rejected", None)
    if "n_tests" in given or "over" in given:
        counts.pop("n_total", None)
    texts = [_paragraph(first, counts | given)]
    texts += [_paragraph(record, {}) for record in later if VERBS[record.verb].purpose is Purpose.FOLLOW]
    return with_references("\n\n".join(texts))


def _paragraph(record: Record, given: dict[str, Any]) -> str:
    defaults = VERBS[record.verb].defaults
    try:
        changed = {name: restored(value) for name, value in record.settings.items() if value != defaults[name]}
    except (KeyError, TypeError, InputError):
        raise InputError(
            f"The record of {record.verb}() has a setting that cannot be read back, such as a function of your own. "
            f"Name the verb and its settings, as in describe({record.verb!r}, alpha=0.05)."
        ) from None
    return paragraph(record.verb, version=record.version, **changed | given)


def _counts(record: Record, table: BackEnd) -> dict[str, Any]:
    """Return the counts of the analysis, unless the table shows that it is no longer that analysis."""
    if record.n_rows is None:
        return {}
    decisions = next((name for name in record.columns if name.endswith("rejected")), None)
    if recalled := Recalled.of(table, decisions):
        fits = not recalled.has_other_rows and recalled.n_rejected == record.n_rejected
    else:
        fits = table._height() == record.n_rows
    if not fits:
        warn(
            "The table has gained rows, or lost discoveries, since it was made, so the paragraph gives no counts. "
            "Describe the result as the verb returned it."
        )
        return {}
    counts: dict[str, Any] = {"n_rejected": record.n_rejected}
    return counts if record.settings.get("n_tests") is not None else counts | {"n_total": record.n_tests}
