"""Execute the notebooks: at full size and in place, or with --reduced at a small size and without saving."""

import argparse
import base64
import io
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient
from PIL import Image

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent
NEEDS_SCANPY = {"real_noise", "single_cell"}


def scanpy_python() -> Path:
    """Return the interpreter of .venv-scanpy, which has pandas 2. Set it up first if the project's needs changed."""
    home = ROOT / ".venv-scanpy"
    python = home / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    packages = ["-e", f"{ROOT}[plot]", "scanpy", "pandas<3", "ipykernel"]
    stamp, wanted = home / "installed.txt", f"{packages}\n{(ROOT / 'pyproject.toml').read_text(encoding='utf-8')}"
    if not (python.exists() and stamp.exists() and stamp.read_text(encoding="utf-8") == wanted):
        print(f"Setting up {home.name}", flush=True)
        subprocess.run([sys.executable, "-m", "venv", home], check=True)
        subprocess.run([python, "-m", "pip", "install", "-qq", *packages], check=True)
        stamp.write_text(wanted, encoding="utf-8")
    return python


def execute(path: Path, python: Path, reduced: bool) -> nbformat.NotebookNode:
    """Run a notebook in a kernel of the given interpreter. An error or a warning in any cell stops the run."""
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as kernels:
        spec = {
            "argv": [str(python), "-m", "ipykernel_launcher", "-f", "{connection_file}", "--log-level=ERROR"],
            "env": {"FDR_FRAMES_REDUCED": "1" if reduced else ""},
            "display_name": "Python 3",
            "language": "python",
        }
        Path(kernels, "python3").mkdir()
        Path(kernels, "python3", "kernel.json").write_text(json.dumps(spec), encoding="utf-8")
        manager = AsyncKernelManager(kernel_spec_manager=KernelSpecManager(kernel_dirs=[kernels]))
        client = NotebookClient(notebook, manager, record_timing=False, resources={"metadata": {"path": str(HERE)}})
        client.execute(cleanup_kc=True)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                sys.exit(f"{path.name} wrote to standard error:\n{output.text}")
    return notebook


def shrink_figures(notebook: nbformat.NotebookNode) -> None:
    """Store each figure with a palette, in about a third of the space."""
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if encoded := output.get("data", {}).get("image/png"):
                image, small = Image.open(io.BytesIO(base64.b64decode(encoded))), io.BytesIO()
                image.convert("RGB").quantize(128, Image.Quantize.MAXCOVERAGE).save(small, "png", optimize=True)
                output.data["image/png"] = base64.b64encode(small.getvalue()).decode()


def main() -> None:
    known = {path.stem: path for path in sorted(HERE.glob("*.ipynb"))}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)}; all by default")
    parser.add_argument("--reduced", action="store_true", help="use few replicates, and save nothing")
    arguments = parser.parse_args()
    names = [Path(name).stem for name in arguments.names] or list(known)
    if wrong := [name for name in names if name not in known]:
        parser.error(f"there is no notebook {wrong[0]!r}; the choices are {', '.join(known)}")
    for name in names:
        python = scanpy_python() if name in NEEDS_SCANPY else Path(sys.executable)
        start = time.perf_counter()
        notebook = execute(known[name], python, arguments.reduced)
        if name == "single_cell":  # its guide needs scanpy too
            subprocess.run([python, ROOT / "docs" / "examples.py", ROOT / "docs" / "single-cell.md"], check=True)
        if not arguments.reduced:
            shrink_figures(notebook)
            nbformat.write(notebook, known[name])
        print(f"{name}: {time.perf_counter() - start:.0f} s", flush=True)


if __name__ == "__main__":
    main()
