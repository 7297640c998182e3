"""The example notebook runs in a real kernel, and is stored without outputs."""

from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "examples" / "office.ipynb"


def test_it_is_stored_without_outputs():
    assert not any(cell.get("outputs") or cell.get("execution_count") for cell in nbformat.read(NOTEBOOK, 4).cells)


@pytest.mark.slow
def test_it_runs_and_saves_its_figure(tmp_path):
    client = NotebookClient(nbformat.read(NOTEBOOK, 4), timeout=600, resources={"metadata": {"path": tmp_path}})
    cells = client.execute().cells
    shown = [kind for cell in cells for output in cell.get("outputs", ()) for kind in output.get("data", ())]
    assert (shown.count("text/html"), shown.count("image/svg+xml")) == (3, 2)
    assert (tmp_path / "served.pdf").read_bytes().startswith(b"%PDF")
