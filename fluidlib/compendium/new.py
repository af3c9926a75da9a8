"""``fluidlib new``: a working notebook and its file of published values, to begin a paper from."""

import os
import re
from contextlib import ExitStack
from importlib.resources import files
from pathlib import Path

from fluidlib.compendium.contents import SHIPPED


def new(name: str, folder: Path) -> list[Path]:
    """Write both ``name.ipynb`` and ``name.json``, or neither."""
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_-]{0,63}", name):
        raise ValueError(
            f"{name!r} cannot be a name: use up to 64 of a-z, A-Z, 0-9, _ and -, starting with a letter "
            "or a digit, and no folder or extension, as in smith_2020"
        )
    paths = [folder / f"{name}{suffix}" for suffix in (".ipynb", ".json")]
    if taken := [str(path) for path in paths if os.path.lexists(path)]:
        raise ValueError(f"there is already {' and '.join(taken)}; nothing was written")
    if name.lower() in (*map(str.lower, SHIPPED), "index", "claims"):
        raise ValueError(f"{name!r} is the name of a shipped notebook or file; choose another")
    with ExitStack() as undo:
        for path in paths:
            template = files("fluidlib.compendium") / "templates" / f"paper{path.suffix}"
            with path.open("x", encoding="utf-8") as file:  # unlike a rename, this cannot overwrite
                undo.callback(path.unlink)
                file.write(template.read_text("utf-8").replace("NAME", name))
        undo.pop_all()
    return paths
