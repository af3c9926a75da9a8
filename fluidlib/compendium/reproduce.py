"""Run notebooks one after another, so that their timings don't disturb each other."""

import tempfile
import time
from collections import Counter
from pathlib import Path
from typing import Any

from fluidlib.compendium import results
from fluidlib.compendium.notebook import SHIPPED, Notebook, NotebookError, check_keys


def reproduce(names: list[str], settings: dict[str, str], quick: bool, out: Path) -> int:
    """Run the named notebooks, or all, into ``out``. Returns the exit status."""
    notebooks = [Notebook(name) for name in dict.fromkeys(names or SHIPPED)]
    check_keys(list(settings), notebooks)
    settings = {"quick": "True", **settings} if quick else settings
    parameters = {
        notebook.name: {
            key: notebook.parse(key, text) for key, text in settings.items() if key in notebook.defaults
        }
        for notebook in notebooks
    }
    out.mkdir(parents=True, exist_ok=True)
    finished, errors = {}, {}
    with tempfile.TemporaryDirectory(dir=out, prefix=".running-") as scratch:
        for k, notebook in enumerate(notebooks, 1):
            name = notebook.name
            print(f"[{k}/{len(notebooks)}] {name}", flush=True)
            try:
                finished[name] = _run(notebook, parameters[name], Path(scratch))
            except NotebookError as error:
                errors[name] = str(error)
        results.publish(Path(scratch), out, finished, errors)
    print(f"\nResults are in {out}")
    for name in parameters:
        print(
            f"{name}: failed at {errors[name]}" if name in errors else _score(name, finished[name]["claims"])
        )
    failed = any(claim["verdict"] == "failed" for record in finished.values() for claim in record["claims"])
    return int(failed or bool(errors))


def _run(notebook: Notebook, parameters: dict[str, Any], folder: Path) -> dict[str, Any]:
    """What the notebook recorded, and how it was run."""
    start = time.perf_counter()
    notebook.run(parameters, folder, progress=True)
    record = results.take_record(folder, notebook.name)
    for claim in record["claims"]:
        if claim["verdict"] == "failed":
            print("  failed: {id} is {computed}, against {published} ({rule})".format(**claim))
    return record | {
        "parameters": notebook.defaults | parameters,
        "seconds": round(time.perf_counter() - start, 1),
    }


def _score(name: str, claims: list[dict[str, Any]]) -> str:
    counts = Counter(claim["verdict"] for claim in claims)
    return f"{name}: " + ", ".join(f"{counts[verdict]} {verdict}" for verdict in results.VERDICTS)
