"""Workbooks: .xlsx and .xls. Their libraries are optional, so call `require` before importing a module from here."""

from importlib.util import find_spec

from fdr_frames._errors import InputError


def require(kind: str) -> None:
    for package in {"xlsx": ["openpyxl"], "xls": ["openpyxl", "xlrd"]}[kind]:
        if not find_spec(package):
            raise InputError(f"This workbook needs {package}: install it, or fdr_frames with the extra `excel`.")
