import nbformat
import pytest
from helpers import ROOT
from nbclient import NotebookClient


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_shows_its_results(path, tmp_path):
    notebook = NotebookClient(
        nbformat.read(path, as_version=4), timeout=400, resources={"metadata": {"path": tmp_path}}
    ).execute()
    assert notebook.cells[-1].outputs
