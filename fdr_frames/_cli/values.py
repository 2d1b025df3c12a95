"""From a flag's text to the Python value that a verb takes. Nothing is evaluated."""

import ast
import dataclasses
from collections.abc import Sequence
from typing import Any

from fdr_frames import methods
from fdr_frames._errors import InputError, unknown


def number_or_text(text: str) -> int | float | str:
    """Return the number that `text` spells, as an int if it is whole, or else the text."""
    try:
        value = float(text)
    except ValueError:
        return text
    return int(value) if value.is_integer() else value


def whole(text: str) -> int | float:
    """Return an integer exactly, also one such as 1e4. The verb refuses a fraction."""
    return int(text) if text.strip().isdecimal() else int(value) if (value := float(text)).is_integer() else value


def items(texts: Sequence[str]) -> list[str]:
    """Join the values of a repeated flag, each of which may be a list with commas."""
    return [item.strip() for text in texts for item in text.split(",")]


def numbers(texts: Sequence[str]) -> list[float]:
    return list(map(_number, items(texts)))


def method(text: str) -> Any:
    """Return a method's name as it is, and build one with settings, such as "Storey(lam=0.3)"."""
    if "(" not in text:
        return text
    try:
        return _build(ast.parse(text.strip(), mode="eval").body)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError) as error:
        reason = f" ({error})" if isinstance(error, TypeError) else ""
        raise InputError(f"Cannot use {text!r}{reason}. Give settings as in Storey(lam=0.3).") from None


def pi0(text: str) -> Any:
    """Return an estimator, a number, or a mapping written as "liver=0.8,lung=0.9"."""
    if "=" in text and not text.rstrip().endswith(")"):
        pairs = (item.rpartition("=") for item in items([text]))
        return {label.strip(): _number(value) for label, _, value in pairs}
    value = number_or_text(text)
    return method(text) if isinstance(value, str) else float(value)


def selection(text: str) -> str | list[str]:
    """Return the name of a test that selects groups, or the labels of the groups."""
    return text if text.lower() in ("ks", "simes") else items([text])


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{text!r} is not a number.") from None


def _build(node: ast.expr) -> Any:
    match node:
        case ast.Call(func=ast.Name(id=name) | ast.Attribute(value=ast.Name(id="methods"), attr=name)):
            settings = {str(keyword.arg): _build(keyword.value) for keyword in node.keywords}
            return _method_class(name)(*map(_build, node.args), **settings)
        case ast.Name(id=word):
            return {"true": True, "false": False, "none": None}.get(word.lower(), word)
        case ast.List(elts=elements) | ast.Tuple(elts=elements):
            return tuple(map(_build, elements))
    return ast.literal_eval(node)


def _method_class(name: str) -> Any:
    classes = {each: getattr(methods, each) for each in methods.__all__}
    classes = {each: value for each, value in classes.items() if dataclasses.is_dataclass(value) and callable(value)}
    for each, value in classes.items():
        if each.lower() == name.lower().replace("_", ""):
            return value
    raise unknown("method with settings", name, classes)
