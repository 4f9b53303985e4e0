import subprocess
from pathlib import Path

import pytest

from harness import tool


@pytest.fixture(scope="session")
def odd_disk(tmp_path_factory):
    """The environment for a server on the file system that `odd_disk.c` describes."""
    library = tmp_path_factory.mktemp("preload") / "odd_disk.so"
    source = Path(__file__).with_name("odd_disk.c")
    subprocess.run([tool("cc"), "-shared", "-fPIC", "-o", library, source], check=True)
    return {"LD_PRELOAD": str(library)}
