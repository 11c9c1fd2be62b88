"""Every notebook is a test: it runs from top to bottom in a fresh kernel, in its own folder."""

import os
import re
import tempfile
import uuid
from pathlib import Path

import nbformat
import pytest
from fastcore.nbio import read_nb, write_nb
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError
from nbdev.clean import clean_nb
from traitlets.config import Config

NBS = Path(__file__).resolve().parent.parent / "nbs"
NAMES = [path.relative_to(NBS).as_posix() for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]
CELL_SECONDS = None if os.environ.get("RENEWAL_HAWKES_FULL") else 900


def local_transport():
    "Socket files where the system has them: kernels that start side by side can pick the same free TCP port."
    if os.name != "posix":
        return Config()
    return Config(transport="ipc", ip=os.path.join(tempfile.gettempdir(), f"kernel-{uuid.uuid4().hex[:12]}"))


def execute(path, store=False):
    "Run a notebook. A cell that calls `pytest.skip` skips the test, and a cell that raises fails it."
    notebook = nbformat.read(path, as_version=4)
    metadata = notebook.metadata.copy()
    client = NotebookClient(
        notebook,
        config=Config(KernelManager=local_transport()),
        kernel_name="python3",
        timeout=CELL_SECONDS,
        record_timing=False,
        coalesce_streams=True,
        resources={"metadata": {"path": str(path.parent)}},
    )
    try:
        client.execute()
    except CellExecutionError as error:
        if error.ename == "Skipped":
            pytest.skip(f"{path.name}: {error.evalue}")
        uncoloured = re.sub(r"\x1b\[[0-9;]*m", "", str(error))
        raise pytest.fail.Exception(uncoloured, pytrace=False) from None
    if store:
        notebook.metadata = metadata
        nbformat.write(notebook, path)
        stored = read_nb(path)
        clean_nb(stored)
        write_nb(stored, path)


# In reverse order the studies and the later chapters, which take longest, start first. The summary of the studies
# comes last, since it reads what they wrote.
@pytest.mark.parametrize("name", sorted(NAMES, key=lambda name: ("summary" not in name, name), reverse=True))
def test_notebook(name, pytestconfig):
    execute(NBS / name, store=pytestconfig.getoption("--store-outputs"))


def write_notebook(folder, *sources):
    path = folder / "page.ipynb"
    nbformat.write(nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources]), path)
    return path


@pytest.mark.parametrize(
    "source, outcome, message",
    [
        ("assert 1 == 2, 'one is not two'", pytest.fail.Exception, "AssertionError: one is not two"),
        ("import pytest\nwith pytest.raises(ValueError): pass", pytest.fail.Exception, "DID NOT RAISE"),
        ("import pytest\npytest.skip('no data', allow_module_level=True)", pytest.skip.Exception, "no data"),
    ],
    ids=["assertion", "missing error", "skip"],
)
def test_an_unfinished_run_is_reported_and_not_stored(tmp_path, source, outcome, message):
    path = write_notebook(tmp_path, "print('first')", source)
    before = path.read_bytes()
    with pytest.raises((pytest.fail.Exception, pytest.skip.Exception), match=message) as caught:
        execute(path, store=True)
    assert caught.type is outcome
    assert path.read_bytes() == before


def test_outputs_are_stored_only_on_request(tmp_path):
    path = write_notebook(tmp_path, "print(6 * 7)")
    execute(path)
    assert nbformat.read(path, as_version=4).cells[0].outputs == []
    execute(path, store=True)
    (cell,) = nbformat.read(path, as_version=4).cells
    assert cell.outputs[0].text == "42\n" and cell.execution_count is None
