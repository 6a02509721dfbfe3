"""Every notebook runs from top to bottom in an empty folder.

TVLDS_QUICK=1 asks a notebook for a small version of its work.
"""

import os
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_core.utils import run_sync
from nbclient import NotebookClient

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


@pytest.fixture(scope="module")
def kernel(tmp_path_factory):
    """One kernel for all notebooks, because importing torch takes longer than most of them."""
    environment = os.environ | {
        "TVLDS_QUICK": "1",
        "IPYTHONDIR": str(tmp_path_factory.mktemp("ipython")),
    }
    environment.pop("MPLBACKEND", None)
    manager = AsyncKernelManager(kernel_name="python3")
    run_sync(manager.start_kernel)(env=environment)
    yield manager
    run_sync(manager.shutdown_kernel)(now=True)


def test_the_notebook_on_node_embeddings_keeps_its_results_and_no_warnings():
    (path,) = [each for each in NOTEBOOKS if each.stem == "node_embeddings"]
    cells = nbformat.read(path, as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert {"text/html", "image/png"} <= {kind for each in outputs for kind in each.get("data", {})}
    assert not [each for each in outputs if each.get("name") == "stderr"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_notebook_runs(path, kernel, tmp_path):
    notebook = nbformat.read(path, as_version=4)
    nbformat.validate(notebook)
    cells = [cell for cell in notebook.cells if cell.cell_type == "code" and cell.source.strip()]
    for cell in cells:
        cell.update(execution_count=None, outputs=[])
    fresh_start = f"import os\nos.chdir({str(tmp_path)!r})\n%reset -f"
    notebook.cells.insert(0, nbformat.v4.new_code_cell(fresh_start))
    client = NotebookClient(notebook, km=kernel, timeout=600, startup_timeout=300)
    try:
        client.execute()
    finally:
        client.kc.stop_channels()
    assert all(cell.execution_count for cell in cells)
    assert any(cell.outputs for cell in cells)
