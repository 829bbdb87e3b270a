"""Executes the notebooks. Run as a module, it also rewrites their outputs."""

import re
import sys
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

from tests.helpers import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def execute(path):
    notebook = nbformat.read(path, as_version=4)
    client = NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True)
    client.execute(cwd=path.parents[0])
    return notebook


def is_progress(output):
    if output.output_type == "stream":
        return output.name == "stderr" and "Warning" not in output.text
    return "font-family:Menlo" in output.get("data", {}).get("text/html", "")


def plots(notebook):
    return sum("image/png" in output.get("data", {}) for output in outputs(notebook))


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_it_runs_and_was_saved_with_its_outputs(path):
    saved = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in saved.cells if cell.cell_type == "code")
    assert plots(execute(path)) == plots(saved)


if __name__ == "__main__":
    for path in map(Path, sys.argv[1:] or NOTEBOOKS):
        notebook = execute(path)
        for cell in notebook.cells:
            if cell.cell_type == "code":
                cell.outputs = [output for output in cell.outputs if not is_progress(output)]
                for output in cell.outputs:
                    if output.output_type == "stream":
                        # A warning names the file that raised it, wherever that was installed.
                        output.text = re.sub(r"\S+/site-packages/", "", output.text)
        nbformat.write(notebook, path)
