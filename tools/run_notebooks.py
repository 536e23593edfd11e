"""Run the notebooks and keep their outputs: `python -m tools.run_notebooks [NAME ...]`."""

import sys
import tempfile

import nbformat
from nbclient import NotebookClient

from bayes_mrct.files import replacing
from tests.support import ROOT


def run(path):
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        resources = {"metadata": {"path": folder}}
        options = {"record_timing": False, "coalesce_streams": True, "resources": resources}
        NotebookClient(notebook, timeout=1800, **options).execute()
    for cell in notebook.cells:
        # Standard error holds progress bars and local paths; a result prints its own warnings.
        for output in [x for x in cell.get("outputs", ()) if x.get("name") == "stderr"]:
            cell.outputs.remove(output)
            print(output.text, file=sys.stderr)
    with replacing(path) as scratch:
        nbformat.write(notebook, scratch)


if __name__ == "__main__":
    for notebook in sorted((ROOT / "notebooks").glob("*.ipynb")):
        if notebook.stem in (sys.argv[1:] or [notebook.stem]):
            print(notebook.name, flush=True)
            run(notebook)
