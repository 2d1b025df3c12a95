"""A result as a node of Dask's query plan, whose parent is the input.

Dask pairs two frames row by row only if it sees that one stems from the other. Otherwise `ddf[result.rejected]` joins
on the index, which often repeats. Its guard against writing over its own input follows the same lineage.
No public call keeps a lineage across an exchange between partitions, so this file, and no other, uses Dask's inside.
pyproject.toml therefore bounds Dask's version on both sides.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import dask.dataframe as dd
import pandas as pd
from dask.dataframe.dask_expr._cumulative import CumulativeAggregations
from dask.dataframe.dask_expr._expr import Blockwise, Expr, Head, Partitions, Tail, _DelayedExpr
from dask.dataframe.dispatch import concat

from fdr_frames._backends.dask.graph import Graph, Key
from fdr_frames._backends.dask.matching import Matcher

Build = Callable[[Graph], list[Key]]  # adds the tasks, and returns those that make the result's partitions
Dependents = Mapping[str, Sequence[Callable[[], Expr | None]]]  # weak references to the readers of each node


def with_same_rows(frame: dd.DataFrame, meta: pd.DataFrame, build: Build, matcher: Matcher) -> dd.DataFrame:
    """Return a frame that has a partition for each of the input's, with the same rows."""
    return dd.DataFrame(_VerbResult(frame.expr, _Fence(frame.expr), _Work(meta, build, matcher)))


def one_table(frame: dd.DataFrame, meta: pd.DataFrame, build: Build) -> dd.DataFrame:
    """Return a frame of one partition that is worked out from all of the input's."""
    return dd.DataFrame(_Table(frame.expr, _Fence(frame.expr), _Work(meta, build)))


@dataclass(frozen=True, eq=False, repr=False)
class _Work:
    meta: pd.DataFrame
    build: Build
    matcher: Matcher | None = None
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token


class _Node(Expr):
    _parameters = ["frame"]  # noqa: RUF012

    @property
    def _projection_columns(self) -> list[object]:
        """Ask for all the columns, so that the input is read once however else it is used."""
        return list(self.frame.columns)


class _Fence(_Node, _DelayedExpr):
    """A second reader of the input, which the optimiser cannot see through. It has no tasks.

    Without it `ddf[result.rejected]` is moved ahead of an earlier filter, cast or join, and takes the verb along,
    which then tests other rows.
    """

    @property
    def _name(self) -> str:
        return f"fence-{self.frame._name}"

    @property
    def _meta(self) -> None:
        return None

    def __str__(self) -> str:
        return "Fence"

    def _layer(self) -> dict[Key, object]:
        return {}


class _Table(_Node):
    _parameters = ["frame", "fence", "work"]  # noqa: RUF012
    _funcname = "fdr"

    @property
    def _meta(self) -> Any:
        return self.work.meta

    def _divisions(self) -> tuple[object, ...]:
        return None, None

    def _layer(self) -> dict[Key, object]:
        # The optimiser may fuse the input's partitions, so they are counted only now that it is done.
        graph = Graph(self._name, self.frame.__dask_keys__())
        return graph.ending_in(self.work.build(graph))


class _SameRows(_Table, CumulativeAggregations):
    """Like a running sum, it keeps the rows and depends on other partitions. That is all it takes from one."""

    def _divisions(self) -> tuple[object, ...]:
        return tuple(self.frame.divisions)

    @property
    def npartitions(self) -> int:
        return int(self.frame.npartitions)

    def _lower(self) -> None:
        return None

    def _simplify_up(self, parent: Expr, dependents: Dependents) -> Expr | None:
        return None


class _VerbResult(_SameRows):
    """The node as a verb returns it. It is rewritten if only some of its rows are asked for.

    Dask moves `head`, `tail` and `partitions` down to the input, and so makes those rows a second time. After a shuffle
    they come in another order than the verb saw, and `ddf[result.rejected].head()` would pick the wrong ones.
    """

    def _simplify_up(self, parent: Expr, dependents: Dependents) -> Expr | None:
        if not isinstance(parent, Partitions | Head | Tail):
            return None
        whole = _SameRows(*self.operands)
        if self._meets_another_frame(dependents):
            # The head of a sort, or of a join on a cluster, may have rows of any partition.
            rows = type(parent)(self.frame, *parent.operands[1:])
            candidates = _Candidates(whole, _Gathered(rows), self.work)
            return _Matched(rows, _Gathered(candidates), self.work)
        if isinstance(parent, Partitions) and whole.optimize().npartitions != whole.npartitions:
            return Partitions(self._unfused(), parent.partitions)
        return None

    def _unfused(self) -> _SameRows:
        """Keep the input's partitions from being fused, since some are picked by their numbers."""
        frame = self.frame.lower_completely()
        fixed = dd.from_graph(frame.__dask_graph__(), frame._meta, frame.divisions, frame.__dask_keys__(), "fdr-input")
        return _SameRows(fixed.expr, _Fence(fixed.expr), self.work)

    def _meets_another_frame(self, dependents: Dependents) -> bool:
        """Say whether some step of the plan reads both this result and a frame that does not stem from it."""
        stems: dict[str, bool] = {}

        def stems_from_it(node: Expr) -> bool:
            if node._name not in stems:
                is_it = isinstance(node, _SameRows) and node.work.token == self.work.token
                stems[node._name] = is_it or any(map(stems_from_it, node.dependencies()))
            return stems[node._name]

        steps = (reader() for readers in dependents.values() for reader in readers)
        return any(len(set(map(stems_from_it, step.dependencies()))) > 1 for step in steps if step is not None)


class _Gathered(_Node):
    """A frame as one partition. `repartition` would need a step of planning that may be over by now."""

    @property
    def _meta(self) -> Any:
        return self.frame._meta

    def _divisions(self) -> tuple[object, ...]:
        return None, None

    def _layer(self) -> dict[Key, object]:
        return {(self._name, 0): (concat, self.frame.__dask_keys__())}


class _Matching(_Node, Blockwise):
    """A step on each partition of `frame`, and on the only one of `other`."""

    _parameters = ["frame", "other", "work"]  # noqa: RUF012

    @property
    def _meta(self) -> Any:
        return self.work.meta

    def _divisions(self) -> tuple[object, ...]:
        return tuple(self.frame.divisions)

    def _broadcast_dep(self, dep: Expr) -> bool:
        return bool(dep._name == self.other._name)


class _Candidates(_Matching):
    """Those rows of the result that the picked rows may need."""

    @staticmethod
    def operation(result: pd.DataFrame, rows: pd.DataFrame, work: Any) -> Any:
        return work.matcher.candidates(result, rows)


class _Matched(_Matching):
    """The picked rows of the input, with their results."""

    @staticmethod
    def operation(rows: pd.DataFrame, result: pd.DataFrame, work: Any) -> Any:
        return work.matcher.attach(rows, result)
