"""Sizes past which input is refused at once, not read until memory runs out."""

LINE_BYTES = 2**22
COLUMNS = 16_384
WORKBOOK_BYTES = 200 * 10**6  # unpacked
WORKBOOK_CELLS = 10**7
SHEET_ROWS = 1_048_576
SHEET_CELL_CHARACTERS = 32_767
