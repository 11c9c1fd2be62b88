import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent


@pytest.fixture(scope="session")
def shared():
    "The folder of real data and reference values, which is not part of the repository."
    folder = Path(os.environ.get("RENEWAL_HAWKES_SHARED", ROOT.parent / "shared"))
    if not (folder / "data").is_dir():
        pytest.skip(f"the real data is not in {folder}; set RENEWAL_HAWKES_SHARED to its folder")
    return folder
