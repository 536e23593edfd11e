"""Run the ArviZ tests on the stack that this Python does not get: `python -m tools.other_stack`.

Python 3.11 gets ArviZ 0.23, and later Pythons get ArviZ 1. If the machine has no Python of the
other kind, this says so and succeeds.
"""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[1]


def find_python(versions):
    """The first of these versions that runs and can make a virtual environment."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv")) / "versions"
    for version in versions:
        # A pyenv shim is on the path even where its version is not selected, and then fails.
        found = [shutil.which(f"python{version}"), *pyenv.glob(f"{version}.*/bin/python")]
        for python in filter(None, found):
            if not subprocess.run(
                [python, "-c", "import ensurepip"], capture_output=True
            ).returncode:
                return version, python
    return None


def main():
    versions = ["3.11"] if sys.version_info >= (3, 12) else ["3.12", "3.13", "3.14"]
    if (found := find_python(versions)) is None:
        wanted = " or ".join(versions)
        print(f"The ArviZ tests ran on one stack only, since there is no Python {wanted} here.")
        return 0
    version, python = found
    print(f"Running the ArviZ tests on Python {version} too.", flush=True)
    command = ["make", "test-arviz", f"PYTHON={python}", f"VENV=.venv{version.replace('.', '')}"]
    return subprocess.run(command, cwd=ROOT).returncode


if __name__ == "__main__":
    sys.exit(main())
