"""Write the table of methods in catalogue.md from `methods.catalogue()`. A test checks that it is current."""

import re
from pathlib import Path

from fdr_frames import methods

PAGE = Path(__file__).with_name("catalogue.md")


def table():
    lines = ["| Verb | Method | Controls | How firmly | Under | Notes | Source |", "|---|---|---|---|---|---|---|"]
    for entry in methods.catalogue().itertuples():
        cells = f"`{entry.verb}`", f"`{entry.name}`", entry.controls, entry.kind, entry.dependence, entry.note
        lines.append(f"| {' | '.join(cells)} | {entry.source} |")
    return "\n".join(lines)


def updated(page):
    return re.sub(
        r"(?s)(<!-- generated .*? -->\n).*(<!-- end -->)", lambda found: f"{found[1]}{table()}\n{found[2]}", page
    )


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
