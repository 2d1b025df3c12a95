"""Set up what a job needs, in a virtual environment beside this file, and run it. Only Python 3.11+ is needed.

python dev.py demo        run BH and GMK on the example study
python dev.py test        run the tests; further arguments go to pytest, such as -m "not slow"
python dev.py oldest      the same, on the oldest versions that pyproject.toml allows
python dev.py lint        ruff, mypy and import-linter
python dev.py docs        build the manual as a site, in build/site
python dev.py package     install a wheel and a git URL, and use each outside the checkout
python dev.py notebooks   execute the notebooks; --reduced is quick and saves nothing
python dev.py bench       time the verbs beside other libraries
python dev.py power       measure GMK's power beside BH, the oracle and AdaPT
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

if sys.version_info < (3, 11):  # noqa: UP036 (this file is the first thing that an old Python meets)
    sys.exit("fdr_frames needs Python 3.11 or newer.")

import tomllib

ROOT = Path(__file__).resolve().parent
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
GROUPS = PROJECT["dependency-groups"]
EVERYTHING = ["-e", f"{ROOT}[all]"]
DEMO = ROOT / "examples" / "first_study.py"


def run(*command, cwd=ROOT, env=None):
    if status := subprocess.run([str(part) for part in command], cwd=cwd, env=env, check=False).returncode:
        sys.exit(status)


def environment(home, *requirements):
    """Return the interpreter of a virtual environment that has these requirements."""
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    if not python.exists():
        run(sys.executable, "-m", "venv", home)
    stamp, wanted = home / "installed.txt", repr((requirements, PROJECT))
    installed = stamp.read_text(encoding="utf-8").splitlines() if stamp.exists() else []
    if wanted not in installed:
        print(f"Installing into {home.name}; the first time takes a minute or two.", file=sys.stderr, flush=True)
        run(python, "-m", "pip", "install", "--quiet", "--disable-pip-version-check", *requirements)
        stamp.write_text("\n".join([*installed, wanted]), encoding="utf-8")
    return python


def with_groups(*groups):
    return environment(ROOT / ".venv", *EVERYTHING, *(each for group in groups for each in GROUPS[group]))


def pytest(python, arguments):
    # The tests run a process a core, so each keeps its linear algebra to one thread.
    run(python, "-m", "pytest", "-q", "-n", "auto", *arguments, env=os.environ | {"OPENBLAS_NUM_THREADS": "1"})


def demo(arguments):
    run(environment(ROOT / ".venv", "-e", str(ROOT)), DEMO)


def test(arguments):
    pytest(with_groups("test"), arguments)


def oldest(arguments):
    extras = PROJECT["project"]["optional-dependencies"].values()
    declared = [*PROJECT["project"]["dependencies"], *(each for extra in extras for each in extra)]
    pins = [each.replace(">=", "==") for each in declared if ">=" in each]
    pytest(environment(ROOT / ".venv-oldest", *EVERYTHING, *pins, *GROUPS["test"]), arguments)


def lint(arguments):
    python = with_groups("test", "lint")
    run(python, "-m", "ruff", "check", ".")
    run(python, "-m", "ruff", "format", "--check", ".")
    run(python, "-m", "mypy")
    run(python, "-m", "mypy", "--strict", "examples/typed_project.py")
    run(python.with_name("lint-imports"))


def docs(arguments):
    run(with_groups("docs"), "docs/site/build.py")


def package(arguments):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        python = environment(folder / "clean", "pip")
        run(python, "-m", "pip", "wheel", "--quiet", "--no-deps", "--wheel-dir", folder, ROOT)
        for source in (*folder.glob("*.whl"), f"git+{ROOT.as_uri()}"):
            run(python, "-m", "pip", "install", "--quiet", source)
            run(python, shutil.copy(DEMO, folder), cwd=folder)
            run(python.with_name("fdr-frames"), "--version", cwd=folder)
            run(python, "-m", "pip", "uninstall", "--quiet", "--yes", "fdr-frames")


def notebooks(arguments):
    run(with_groups("notebooks"), "notebooks/run.py", *arguments)


def bench(arguments):
    run(with_groups("benchmarks"), "benchmarks/speed.py", *arguments)


def power(arguments):
    run(with_groups(), "benchmarks/power.py", *arguments)


if __name__ == "__main__":
    jobs = {job.__name__: job for job in (demo, test, oldest, lint, docs, package, notebooks, bench, power)}
    if len(sys.argv) < 2 or sys.argv[1] not in jobs:
        sys.exit(__doc__)
    jobs[sys.argv[1]](sys.argv[2:])
