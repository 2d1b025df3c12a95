"""Sizes past which input is refused at once, not read until memory runs out."""

from fdr_frames._errors import InputError

LINE_BYTES = 2**22
PREAMBLE_LINES = 500_000  # comments and blank lines above a table
PREAMBLE_BYTES = 2**25
COLUMNS = 16_384
JSON_DEPTH = 100
JSON_SPARSE_CELLS = 10**7
JSON_CELLS_A_VALUE = 100  # in a larger table
PACKING_LAYERS = 4
PACKING_RATIO = 50  # of what must be unpacked whole, once it is larger than a workbook may be
WORKBOOK_BYTES = 200 * 10**6  # unpacked
WORKBOOK_CELLS = 10**7
SHEET_ROWS = 1_048_576
SHEET_CELL_CHARACTERS = 32_767


def check_lines(text: bytes) -> None:
    if len(text) > LINE_BYTES and max(map(len, text.splitlines())) > LINE_BYTES:
        raise InputError(f"A line is longer than the limit of {LINE_BYTES:,} bytes. A row is one line.")


def check_columns(count: int) -> None:
    if count > COLUMNS:
        raise InputError(f"The table has more than the limit of {COLUMNS:,} columns.")


def check_workbook(size: int) -> None:
    if size > WORKBOOK_BYTES:
        raise InputError(f"The workbook unpacks to more than the limit of {WORKBOOK_BYTES:,} bytes. Save it as CSV.")
