"""Checks of the numbers, flags, choices and functions that users give as arguments."""

import math
import numbers
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fdr_frames._errors import InputError, unknown


def spelling(name: str) -> str:
    return name.strip().casefold().replace("-", "_")


def check_number(name: str, value: object, low: float, high: float = math.inf, ends: str = "()") -> None:
    """Refuse a setting outside the interval from `low` to `high`, whose `ends` are open "(" or closed "["."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        if (low < number or (ends[0] == "[" and number == low)) and (
            number < high or (ends[1] == "]" and number == high)
        ):
            return
    raise InputError(f"{name} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}; got {value!r}.")


def checked_shares(name: str, given: object, ends: str) -> tuple[float, ...]:
    """Return one number between 0 and 1, or several."""
    values = np.asarray(given, object).reshape(-1).tolist()
    if not values:
        raise InputError(f"{name} must be a number or a list of numbers; it is empty.")
    for value in values:
        check_number(name, value, 0, 1, ends)
    return tuple(map(float, values))


def check_whole(name: str, value: object, low: float, high: float = math.inf) -> None:
    check_number(name, value, low, high, "[)" if high == math.inf else "[]")
    if isinstance(value, numbers.Real) and float(value) % 1:
        raise InputError(f"{name} must be a whole number; got {value!r}.")


def check_flag(name: str, value: object) -> None:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be True or False; got {value!r}.")


def check_choice(name: str, value: object, choices: Sequence[str]) -> str:
    """Return the choice that `value` spells."""
    for choice in choices:
        if isinstance(value, str) and spelling(value) == spelling(choice):
            return choice
    raise unknown(name, value, choices)


def settle(method: object, /, **settings: object) -> None:
    """Store the normal form of some settings, from a frozen value's `__post_init__`."""
    for name, value in settings.items():
        object.__setattr__(method, name, value)


def call_on_array(name: str, function: Callable[..., Any], values: NDArray[Any], *more: object) -> NDArray[np.float64]:
    """Return `function(values, *more)` as floats in the shape of `values`.

    The function gets a 1-D copy. One that is written for a single number is called on each in turn.
    """
    flat = values.flatten()
    with np.errstate(all="ignore"):
        try:
            result = function(flat, *more)
        except (TypeError, ValueError):
            result = [function(value, *more) for value in values.flat]
    try:
        return np.broadcast_to(np.asarray(result, np.float64), flat.shape).reshape(values.shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} must return one number for each of the {flat.size} that it is given.") from None
