"""Arrow tables, and whatever exports an Arrow stream."""

from collections.abc import Mapping
from typing import Any

import polars as pl
import pyarrow as pa

from fdr_frames._api.record import Record, as_text, in_schema, of_schema, records_in
from fdr_frames._api.reports import Reports
from fdr_frames._api.tasks.reports import Report
from fdr_frames._api.tasks.request import Request
from fdr_frames._api.verbs import Verbs
from fdr_frames._columns.choosing import blank_frame
from fdr_frames._columns.column import Column
from fdr_frames._columns.convert import to_arrow, with_columns
from fdr_frames._columns.reading import Columns
from fdr_frames._columns.values import column_of, is_values
from fdr_frames._errors import InputError, unknown
from fdr_frames._notes import Notes


class ArrowTable(Verbs[pa.Table], Reports[pa.Table]):
    """False-discovery-rate verbs for an Arrow table. A stream is read whole, since a family spans its batches."""

    _keeps_records = True

    def __init__(self, data: Any) -> None:
        self._table = data if isinstance(data, pa.Table) else pa.table(data)

    def _names(self) -> list[str]:
        return list(self._table.column_names)

    def _records(self) -> list[Record]:
        return records_in(of_schema(self._table.schema), self._names())

    def _height(self) -> int:
        return int(self._table.num_rows)

    def _blank(self) -> pl.LazyFrame:
        return blank_frame(self._table.schema)

    def _column(self, role: str, spec: Any) -> Column:
        table = self._table
        if is_values(spec):
            return column_of(role, spec, table.num_rows)
        if isinstance(spec, pl.Expr):
            for name in spec.meta.root_names():
                self._column(role, name)
            frame = pl.DataFrame(table.select(list(dict.fromkeys(spec.meta.root_names())) or table.column_names[:1]))
            name = spec.meta.output_name()
            return column_of(role, frame.with_columns(spec).get_column(name), table.num_rows)
        if not isinstance(spec, str):
            raise InputError(f"On Arrow data a column is a name, a polars expression or its values; got {spec!r}.")
        count = len(table.schema.get_all_field_indices(spec))
        if count > 1:
            raise InputError(f"{spec!r} names {count} columns. Rename them.")
        if not count:
            raise unknown("column", spec, table.column_names)
        return Column(spec, table.column(spec))

    def _load(self, inputs: Mapping[str, object]) -> Columns:
        return {role: self._column(role, spec) for role, spec in inputs.items()}

    def _run(self, task: Request) -> pa.Table:
        task.check_names(self._names())
        notes = Notes()
        results = task.run(self._load(task.inputs), notes=notes)
        table = with_columns(self._table, {name: to_arrow(results[name], kind) for name, kind in task.outputs.items()})
        records = [*self._records(), task.recorded(self._height(), task.count_rejected(results), notes)]
        return table.replace_schema_metadata(in_schema(table.schema, as_text(records)))

    def _report(self, report: Report) -> pa.Table:
        columns = self._load(report.inputs)
        report.check_names(columns[role].name for role in report.keys)
        key_rows, values = report.run(columns)
        keys = {str(columns[role].name): columns[role].take(key_rows).data for role in report.keys}
        return pa.table(keys | report.to_arrow(values))
