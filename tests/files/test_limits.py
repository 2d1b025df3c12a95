"""Input past a limit is refused before it is unpacked or spread out in memory."""

import gzip
import json
import subprocess
import sys
import tarfile
import tracemalloc

import pytest

from fdr_frames import InputError
from fdr_frames._files import limits
from tests.files.support import parsed
from tests.files.test_forms import zipped

pytestmark = pytest.mark.slow

ZEROS = gzip.compress(bytes(10**7)) * 400  # 4 MB that unpack to 4 GB


def tar_header(size):
    member = tarfile.TarInfo("book.xlsx")
    member.size = size
    return member.tobuf()


def lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


TOO_MUCH = {
    "xlsx in gzip": lambda: gzip.compress(b"PK\x03\x04") + ZEROS,
    "xls in gzip": lambda: gzip.compress(b"\xd0\xcf\x11\xe0") + ZEROS,
    "parquet in gzip": lambda: gzip.compress(b"PAR1\x15") + ZEROS,
    "tar in gzip": lambda: gzip.compress(tar_header(4 * 10**9)) + ZEROS,
    "xlsx in gzip in zip": lambda: zipped({"book.xlsx.gz": gzip.compress(b"PK\x03\x04") + ZEROS}),
    "blank lines": lambda: gzip.compress(b"\n" * 10**7) * 400,
    "comments": lambda: gzip.compress(b"# a\n" * 10**6) * 400,
    "a key a row": lambda: lines({"p": 0.5, f"key{n}": 1} for n in range(20_000)),
    "nearly empty": lambda: lines({"p": 0.5, f"key{n}": 1} for n in range(10_000)),
    "two million columns": lambda: "a," * 2 * 10**6 + "p\n" + "1," * 2 * 10**6 + "1\n",
    "deep lists": lambda: '{"p": 0.5, "a": ' + "[" * 600 + "]" * 600 + "}\n",
    "deeper objects": lambda: '{"p": 0.5, "a": ' + '{"a": ' * 5000 + "1" + "}" * 5001 + "\n",
}


@pytest.mark.parametrize("form", TOO_MUCH)
def test_input_past_a_limit_is_refused_in_bounded_memory(form):
    content = TOO_MUCH[form]()
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="limit"):
            parsed(content)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < limits.WORKBOOK_BYTES / 2


def test_json_within_the_limits_is_read():
    nested = "[" * limits.JSON_DEPTH + "]" * limits.JSON_DEPTH
    assert parsed(f'{{"p": 0.5, "a": {nested}}}\n') == {"p": [0.5], "a": [nested]}
    assert len(parsed(lines({"p": 0.5, f"key{n}": 1} for n in range(100)))) == 101


CAPPED = """
import resource, sys
from fdr_frames import InputError, read

read(sys.argv[1])  # so that the libraries and their threads have taken their memory
with open("/proc/self/status") as status:
    taken = next(int(line.split()[1]) for line in status if line.startswith("VmData")) * 1024
resource.setrlimit(resource.RLIMIT_DATA, (taken + 300 * 10**6,) * 2)
for path in sys.argv[2:]:
    try:
        read(path)
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's cap on memory")
def test_every_limit_is_refused_under_a_cap_of_300_mb(tmp_path):
    paths = [tmp_path / str(number) for number in range(len(TOO_MUCH) + 1)]
    for path, content in zip(paths, ["p\n0.5\n", *(make() for make in TOO_MUCH.values())], strict=True):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
    said = subprocess.run([sys.executable, "-c", CAPPED, *paths], capture_output=True, text=True, check=True).stdout
    assert ["the limit" in line for line in said.splitlines()] == [True] * len(TOO_MUCH)
