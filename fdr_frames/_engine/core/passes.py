"""Methods that learn a long family in a few passes over its chunks, from sums alone.

Such a method is a generator. It yields a look, which is a function of one chunk; it is sent the total of that look
over all the chunks; and it returns a rule. Memory, a scan and Dask all drive that one generator, so they agree.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from operator import itemgetter
from typing import Any, TypeAlias, TypeVar

import numpy as np

from fdr_frames._engine.core.method import Method
from fdr_frames._engine.core.rules import Rule
from fdr_frames._engine.core.stepping import apply
from fdr_frames._engine.core.tests import Context, Results, Tests
from fdr_frames._engine.kernels import parallel

Learned = TypeVar("Learned")
Look: TypeAlias = Callable[[Tests], Any]  # it travels between processes
Passes: TypeAlias = Generator[Look, Any, Learned]

LONG = 1 << 19  # a family of more tests is long. A shorter one is always held whole
MOST_PASSES = 4
_CHUNK = 1 << 20


@dataclass(frozen=True)
class InPasses(Method):
    """A method that runs row by row on short families, and from sums on long ones."""

    def _run_rows(self, tests: Tests, context: Context) -> Results:
        raise NotImplementedError

    def _learn(self, context: Context) -> Passes[Rule | None]:
        """Learn one family, of which `context.sample` is a sample. None says that sums would save nothing."""
        raise NotImplementedError

    def _splits(self, details: bool) -> bool:
        return True

    def _is_long(self, tests: Tests) -> bool:
        return tests.shape[-1] > LONG and self._splits(details=True)

    def _run(self, tests: Tests, context: Context) -> Results:
        if not self._is_long(tests):
            return self._run_rows(tests, context)
        if tests.shape[0] == 1:
            return self._run_long(tests, context)
        found = []
        for family in range(tests.shape[0]):
            own = tests.map(itemgetter(slice(family, family + 1)))
            results = self._run_long(own, replace(context, family_size=context.family_size[[family]], sample=own))
            found.append({name: np.broadcast_to(values, own.shape) for name, values in results.items()})
        return {name: np.concatenate([results[name] for results in found]) for name in found[0]}

    def _run_long(self, tests: Tests, context: Context) -> Results:
        m = tests.shape[-1]
        chunks = -(-m // _CHUNK // 2) * 2  # an even number, for two threads
        passes = self._learn(context)
        step = _advanced(passes, None)
        while callable(look := step):
            found = parallel.each_slice(
                lambda part: look(tests.map(lambda column: column[:, part])), m, -(-m // chunks)
            )
            step = _advanced(passes, total(found))
        return apply(step, tests, context) if isinstance(step, Rule) else self._run_rows(tests, context)


def next_step(method: InPasses, context: Context, totals: Sequence[Any]) -> Look | Rule | None:
    """Return what follows the looks that gave these totals. It starts afresh, since a generator cannot travel."""
    passes = method._learn(context)
    for each in [None, *totals]:
        step = _advanced(passes, each)
    return step


def _advanced(passes: Passes[Rule | None], sent: Any) -> Look | Rule | None:
    try:
        return passes.send(sent)
    except StopIteration as end:
        rule: Rule | None = end.value
        return rule


def total(found: Iterable[Any]) -> Any:
    """Add up what a look found in some chunks."""
    return reduce(plus, found)


def plus(first: Any, second: Any) -> Any:
    """Add two findings of a look: tuples item by item, tallies by key, arrays by value, and lists end to end."""
    if type(first) is tuple:
        return tuple(map(plus, first, second))
    return first.plus(second) if hasattr(first, "plus") else first + second
