"""Run the examples of some pages, and check that each prints the output that is shown below it.

python docs/examples.py docs/single-cell.md
"""

import contextlib
import io
import re
import sys
import tempfile
from pathlib import Path


def examples(page):
    """Return each example, with the output that is shown just below it, if any."""
    pattern = r"(?ms)^```python\n(.*?)^```\n(?:\n```output\n(.*?)^```)?"
    return re.findall(pattern, page.read_text(encoding="utf-8"))


def run(page, folder):
    """Run a page's examples in order, in a folder that gets any files they write."""
    found, namespace = examples(page), {"__name__": "example"}
    assert page.read_text(encoding="utf-8").count("```output") == sum(bool(shown) for _, shown in found)
    for example, shown in found:
        with contextlib.chdir(folder), contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(example, str(page), "exec"), namespace)
        assert not shown or printed.getvalue().split() == shown.split(), printed.getvalue()


if __name__ == "__main__":
    for name in sys.argv[1:]:
        with tempfile.TemporaryDirectory() as folder:
            run(Path(name), folder)
