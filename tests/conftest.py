import nbformat
import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture
def write_notebook(tmp_path):
    """Make a notebook from a parameters cell and code cells. It names a kernel that doesn't exist."""

    def write(name, parameters, *cells):
        code = nbformat.v4.new_code_cell
        kernel = {"name": "deleted", "display_name": "deleted", "language": "python"}
        node = nbformat.v4.new_notebook(
            cells=[code(parameters, metadata={"tags": ["parameters"]}), *map(code, cells)],
            metadata={"kernelspec": kernel},
        )
        nbformat.write(node, tmp_path / f"{name}.ipynb")
        return str(tmp_path / f"{name}.ipynb")

    return write
