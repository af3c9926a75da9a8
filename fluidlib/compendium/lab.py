"""Open the notebooks in JupyterLab."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from fluidlib.storage import DATA, NOTEBOOKS, PACKAGE, atomic


def lab(folder: Path | None) -> int:
    """A checkout's notebooks open in place. An installed package's are copied out first."""
    if importlib.util.find_spec("jupyterlab") is None:
        raise ValueError("JupyterLab is not installed; run: python -m pip install jupyterlab")
    if folder is None and not NOTEBOOKS.is_relative_to(PACKAGE):
        folder = NOTEBOOKS
    else:
        folder = folder or Path("fluidlib-notebooks")
        print(
            f"Copied {copy_notebooks(folder)} new files to {folder}; any that were there are untouched.",
            flush=True,
        )
    environment = os.environ | {"JUPYTER_PREFER_ENV_PATH": "1"}  # the kernel is this interpreter's
    return subprocess.call([sys.executable, "-m", "jupyterlab", "index.ipynb"], cwd=folder, env=environment)


def copy_notebooks(folder: Path) -> int:
    """Copy the notebooks and a sample model, overwriting nothing. Returns how many were new."""
    sources = [*NOTEBOOKS.glob("*.ipynb"), DATA / "samples" / "voice.csv"]
    missing = [source for source in sources if not os.path.lexists(folder / source.name)]
    for source in missing:
        with atomic(folder / source.name) as scratch:
            shutil.copyfile(source, scratch)
    return len(missing)
