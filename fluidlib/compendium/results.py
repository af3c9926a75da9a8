"""A results folder: claims.json, and each notebook's files."""

import json
import shutil
from pathlib import Path
from typing import Any

import fluidlib
from fluidlib.papers.claims import FORMAT
from fluidlib.storage import plain, write_text

VERDICTS = ("reproduced", "differs", "failed", "measured")


def take_record(folder: Path, name: str) -> dict[str, Any]:
    """Read and remove what a notebook's ``Record`` left. A notebook without one has no claims."""
    path = folder / f"{name}.json"
    record = json.loads(path.read_text("utf-8")) if path.exists() else {}
    path.unlink(missing_ok=True)
    return {"claims": [], "tables": {}, "figures": {}} | record


def publish(scratch: Path, out: Path, finished: dict[str, Any], errors: dict[str, str]) -> None:
    """Move a run into place."""
    claims = [claim for record in finished.values() for claim in record["claims"]]
    content = {"format": FORMAT, "provenance": {"version": fluidlib.__version__}, "claims": claims}
    write_text(scratch / "claims.json", json.dumps(plain(content), indent=1))
    shutil.copytree(scratch, out, dirs_exist_ok=True)
