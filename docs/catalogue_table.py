"""Write the table of methods in catalogue.md from `methods.catalogue()`. A test checks that it is current."""

import re
from pathlib import Path

from fdr_frames import methods

PAGE = Path(__file__).with_name("catalogue.md")


def table():
    lines = ["| Verb, method | Guarantee | Source |", "|---|---|---|"]
    for entry in methods.catalogue().itertuples():
        guarantee = f"**{entry.controls}, {entry.kind},** under {entry.dependence}"
        note = f". {entry.note[0].upper()}{entry.note[1:]}" if entry.note else ""
        lines.append(f"| `{entry.verb}`, `{entry.name}` | {guarantee}{note} | {entry.source} |")
    return "\n".join(lines)


def updated(page):
    return re.sub(
        r"(?s)(<!-- generated .*? -->\n).*(<!-- end -->)", lambda found: f"{found[1]}{table()}\n{found[2]}", page
    )


if __name__ == "__main__":
    PAGE.write_text(updated(PAGE.read_text(encoding="utf-8")), encoding="utf-8")
