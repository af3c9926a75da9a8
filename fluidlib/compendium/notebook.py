"""Find a notebook, set its parameters and run it with papermill."""

import ast
import logging
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpecManager
from jupyter_client.manager import AsyncKernelManager

from fluidlib.compendium import ONE_THREAD
from fluidlib.papers.claims import NAME_VARIABLE, OUTPUT_VARIABLE
from fluidlib.storage import NOTEBOOKS, plain, write_text

PAPERS = {
    "bean_oreilly_taylor": "Bean, O'Reilly and Taylor",
    "ahn_ramaswami": "Ahn and Ramaswami",
    "akar_sohraby": "Akar and Sohraby",
    "ramaswami": "Ramaswami",
    "latouche_nguyen": "Latouche and Nguyen",
}
SHIPPED = (*PAPERS, "accuracy", "own_model", "extensions")


class NotebookError(RuntimeError):
    """A cell raised an error, or the kernel died."""


class Notebook:
    """A shipped notebook by its name, or the user's own by its path."""

    def __init__(self, name: str) -> None:
        path = Path(name) if name.endswith(".ipynb") else NOTEBOOKS / f"{name}.ipynb"
        if not path.is_file():
            raise ValueError(
                f"there is no notebook {name!r}; choose from {', '.join(SHIPPED)}, or give a path"
            )
        self.name, self.text = path.stem, path.read_text("utf-8")
        cells = nbformat.reads(self.text, as_version=4).cells
        headings = [
            cell.source for cell in cells if cell.cell_type == "markdown" and cell.source.startswith("# ")
        ]
        self.title = headings[0].splitlines()[0][2:] if headings else self.name
        tagged = [k for k, cell in enumerate(cells) if "parameters" in cell.metadata.get("tags", ())]
        self._position = tagged[0] + 1 if tagged else 0
        self.defaults = _assignments(cells[tagged[0]].source) if tagged else {}

    def parse(self, key: str, text: str) -> Any:
        """A value typed on the command line. It is read as a literal or kept as text, never run."""
        default = self.defaults[key]
        value = text if isinstance(default, str) else _literal(text)
        if isinstance(value, str) and not isinstance(default, str | None):
            raise ValueError(f"{key} takes a value like {default!r}, not the text {text!r}")
        return value

    def run(self, parameters: Mapping[str, Any], folder: Path, progress: bool = False) -> None:
        """Write the executed notebook and what it records to ``folder``; raise if a cell fails."""
        node = nbformat.reads(self.text, as_version=4)
        if parameters:  # papermill would pass a complex number as a string
            source = "\n".join(f"{key} = {_source(value)}" for key, value in parameters.items())
            cell = nbformat.v4.new_code_cell(source, metadata={"tags": ["injected-parameters"]})
            node.cells.insert(self._position, cell)
        output = folder.resolve() / "notebooks" / f"{self.name}.ipynb"
        output.parent.mkdir(parents=True, exist_ok=True)
        environment = ONE_THREAD | {OUTPUT_VARIABLE: str(folder.resolve()), NAME_VARIABLE: self.name}
        logging.getLogger("papermill").setLevel(logging.CRITICAL)
        try:
            node = papermill.execute_notebook(
                node,
                str(output).replace("{", "{{").replace("}", "}}"),  # papermill formats its paths
                kernel_name="python3",
                language="python",
                kernel_manager_class=_kernel_manager(environment),
                progress_bar=progress and {"desc": self.name, "leave": False, "disable": None},
                extra_arguments=["--IPKernelApp.log_level=CRITICAL"],  # it logs its own shutdown as an error
                request_save_on_cell_execute=False,
            )
        except papermill.PapermillExecutionError as error:
            first_line = error.source.strip().partition("\n")[0]
            cause = f"cell {error.exec_count} ({first_line}): {error.ename}: {error.evalue}"
            raise NotebookError(cause) from None
        except RuntimeError as error:
            raise NotebookError(f"its kernel: {error}") from None
        node.metadata.papermill = {"parameters": plain(dict(parameters))}  # without this machine's paths
        write_text(output, nbformat.writes(node))


def check_keys(keys: list[str], notebooks: list[Notebook]) -> None:
    """papermill only warns of a parameter that no notebook has."""
    for key in keys:
        if not any(key in notebook.defaults for notebook in notebooks):
            valid = "".join(f"\n  {each.name}: {', '.join(each.defaults) or 'none'}" for each in notebooks)
            raise ValueError(f"unknown parameter {key!r}; the valid ones are{valid}")


def _kernel_manager(environment: dict[str, str]) -> type[AsyncKernelManager]:
    class CurrentInterpreter(AsyncKernelManager):
        """With no installed kernel to find, ipykernel supplies the running interpreter."""

        async def start_kernel(self, **options: Any) -> None:  # type: ignore[override]
            self.kernel_spec_manager = KernelSpecManager(kernel_dirs=[])
            self.transport_encryption = "auto"
            inherited = {key: value for key, value in os.environ.items() if key != "MPLBACKEND"}
            await super().start_kernel(**options, env=inherited | environment)

    return CurrentInterpreter


def _assignments(source: str) -> dict[str, Any]:
    """The names that a cell assigns, with their values where those are literals."""
    values = {}
    for statement in ast.parse(source).body:
        match statement:
            case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, ast.expr() as value):
                try:
                    values[name] = ast.literal_eval(value)
                except ValueError:
                    values[name] = None
    return values


def _literal(text: str) -> Any:
    words = {"true": True, "false": False, "none": None}
    for read in (ast.literal_eval, float, lambda t: complex(t.replace(" ", "").replace("i", "j"))):
        try:
            return read(text)
        except (ValueError, SyntaxError, TypeError):
            pass
    return words.get(text.lower(), text)


def _source(value: Any) -> str:
    return f"float('{value}')" if isinstance(value, float) and not math.isfinite(value) else repr(value)
