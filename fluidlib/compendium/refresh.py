"""``make refresh``: rerun the notebooks, and copy their outputs, figures and claims into the checkout."""

import shutil
import sys
import tempfile
from pathlib import Path

import nbformat

from fluidlib.compendium.reproduce import reproduce
from fluidlib.storage import COMMITTED_RUN, NOTEBOOKS, ROOT, write_text


def refresh(names: list[str]) -> int:
    """Nothing is copied unless the whole run succeeds."""
    with tempfile.TemporaryDirectory() as scratch:
        run = Path(scratch)
        if names:  # the other notebooks keep their committed claims
            shutil.copy(COMMITTED_RUN, run)
        if status := reproduce(names, {}, False, run):
            return status
        for path in (run / "notebooks").glob("*.ipynb"):
            node = nbformat.read(path, as_version=4)
            node.metadata = nbformat.read(NOTEBOOKS / path.name, as_version=4).metadata
            for cell in node.cells:  # drop papermill's clock readings
                cell.metadata = {"tags": cell.metadata.tags} if cell.metadata.get("tags") else {}
            write_text(NOTEBOOKS / path.name, nbformat.writes(node) + "\n")
        for folder in (run / "figures").iterdir():
            shutil.rmtree(ROOT / "figures" / folder.name, ignore_errors=True)
            shutil.copytree(
                folder, ROOT / "figures" / folder.name, ignore=shutil.ignore_patterns("*.pdf", "*.csv")
            )
        write_text(COMMITTED_RUN, (run / "claims.json").read_text("utf-8"))
    return 0


if __name__ == "__main__":
    sys.exit(refresh(sys.argv[1:]))
