"""The steps of a verb on several columns: each piece is stacked on its way in, and split on its way out."""

from collections.abc import Hashable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from fdr_frames._api.tasks.request import Request
from fdr_frames._api.tasks.wide import WideRequest
from fdr_frames._backends.piecewise.complaints import Complaints, Place, watch
from fdr_frames._backends.piecewise.values import (
    Counted,
    JobInput,
    JobLimits,
    Overview,
    RangeTotals,
    ReturnRoute,
    Survey,
)
from fdr_frames._backends.piecewise.verbs import VerbSteps
from fdr_frames._columns.reading import Columns
from fdr_frames._engine.checks.matrices import SIDE
from fdr_frames._engine.checks.whole_table import Glance
from fdr_frames._engine.core.tests import Results
from fdr_frames._engine.kernels.arrays import Floats
from fdr_frames._notes import Notes


def verb_steps(request: Request, names: Mapping[str, Hashable]) -> VerbSteps:
    return WideSteps(request, names) if isinstance(request, WideRequest) else VerbSteps(request, names)


class WideSteps(VerbSteps):
    request: WideRequest

    def __init__(self, request: WideRequest, names: Mapping[str, Hashable]) -> None:
        super().__init__(request, request.long_names(names))

    def survey(self, limits: JobLimits, columns: Columns) -> Survey:
        long, complaints = watch(lambda wide, _: self.request.stack(wide), columns)
        if long is None:
            return Survey(complaints)
        survey = super().survey(limits, long)
        may_be_square = complaints.rows <= self.request.width and not survey.complaints.error
        corner = self.request.corner(columns) if may_be_square else None
        return survey._replace(complaints=survey.complaints._replace(rows=complaints.rows), corner=corner)

    def plan(self, limits: JobLimits, place: Place, surveys: Iterable[Survey]) -> Overview:
        notes = Notes()

        def then_the_shape() -> Iterator[Survey]:
            """Follow the surveys with one of no rows, which has what the corner of a square table shows."""
            corners: list[Floats] = []
            rows = 0
            is_read = True
            for survey in surveys:
                if rows < SIDE and survey.corner is not None:
                    corners.append(survey.corner)
                rows += survey.complaints.rows
                is_read &= not survey.complaints.error
                yield survey
            if is_read and rows == self.request.width:
                filler = self.request.find_filler(np.concatenate(corners)[:SIDE], notes)
                yield Survey(Complaints(0, notes, None), glance=Glance(filler=filler))

        return super().plan(limits, place, then_the_shape())

    def count(self, overview: Overview, piece: int, columns: Columns) -> dict[int, Counted]:
        return super().count(overview, piece, self.request.stack(columns)) if len(overview.layout.large) else {}

    def look(self, overview: Overview, columns: Columns) -> dict[int, Any]:
        return super().look(overview, self.request.stack(columns))

    def deal(
        self, overview: Overview, piece: int, columns: Columns
    ) -> tuple[dict[int, JobInput], ReturnRoute, RangeTotals]:
        return super().deal(overview, piece, self.request.stack(columns))

    def finish(self, overview: Overview, route: ReturnRoute, replies: Mapping[int, Any]) -> Results:
        return self.request.split(super().finish(overview, route, replies))
