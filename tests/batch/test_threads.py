"""The thread maps keep the order, numpy's error state, the limit on threads and a bound on the items in hand."""

import threading

import numpy as np
import pytest

from fdr_frames import set_threads
from fdr_frames._engine.kernels import parallel

MANY = 1 << 20


def streamed(function, items):
    with parallel.streamed(function, items, MANY, lambda item: 1 / 3) as results:
        return list(results)


every_map = pytest.mark.parametrize(
    "run",
    [lambda f, items: parallel.each(f, items, MANY), lambda f, items: list(parallel.in_order(f, items)), streamed],
    ids=["each", "in_order", "streamed"],
)


@pytest.fixture(autouse=True)
def three_threads():
    set_threads(3)
    yield
    set_threads(None)


@every_map
def test_workers_have_the_caller_s_error_state_and_start_no_threads_beyond_the_limit(run):
    def work(item):
        inner = parallel.each(lambda _: threading.get_ident(), range(4), MANY)
        return item, np.geterr()["divide"], set(inner) == {threading.get_ident()}

    with np.errstate(divide="raise"):
        assert run(work, range(20)) == [(item, "raise", True) for item in range(20)]


@every_map
def test_the_earliest_failure_is_raised(run):
    later_has_failed = threading.Event()

    def work(item):
        if item == 1:
            later_has_failed.wait(30)
        if item:
            later_has_failed.set()
            raise ValueError(item)

    with pytest.raises(ValueError, match=r"^1$"):
        run(work, range(9))


def test_a_failure_in_an_item_comes_before_a_later_one_in_making_the_items():
    def items():
        yield 0
        raise OSError

    with pytest.raises(ZeroDivisionError):
        list(parallel.in_order(lambda item: 1 / item, items()))


@pytest.mark.parametrize(("share", "in_hand", "threads"), [(1 / 3, 3, 1), (0.7, 1, 2), (5, 1, 3)])
def test_items_are_taken_as_their_shares_allow_and_get_that_share_of_the_threads(share, in_hand, threads):
    items = iter(range(50))
    with parallel.streamed(lambda _: parallel.threads(MANY), items, MANY, lambda item: share) as results:
        assert next(results) == threads
        assert next(items) == in_hand + 1
