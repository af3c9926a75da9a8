"""The shipped notebooks: those that the index links to, in its order, then any with published values."""

import json
import re
from contextlib import suppress
from pathlib import Path

from fluidlib.compendium import published
from fluidlib.storage import NOTEBOOKS


def contents(folder: Path) -> tuple[dict[str, str], tuple[str, ...]]:
    """The papers with their titles, and every name, papers first. A paper has a claim that isn't our own."""
    cells = json.loads((folder / "index.ipynb").read_bytes())["cells"]
    links = re.findall(r"\[([^\]]+)\]\(([\w-]+)\.ipynb\)", "\n".join("".join(c["source"]) for c in cells))
    titles = {name: title for title, name in links}
    files = {path.stem: published.find(path.stem, [folder]) for path in sorted(folder.glob("*.ipynb"))}
    names = [name for name in titles | files if name in files and (name in titles or files[name])]
    papers = {}
    for name in names:
        with suppress(ValueError):  # a faulty file is reported when its notebook is run
            paper = published.read(path) if (path := files[name]) else {"claims": {}}
            if any(entry["kind"] != "own" for entry in paper["claims"].values()):
                papers[name] = paper.get("title") or titles.get(name, name)
    return papers, tuple(dict.fromkeys([*papers, *names]))


PAPERS, SHIPPED = contents(NOTEBOOKS)
