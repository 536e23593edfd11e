"""Helpers that tests, benchmarks and studies share."""

import base64
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"
#: One white pixel, for reports whose figures are not what is tested.
BLANK_PNG = base64.b64decode(
    "iVBORw0KGgoAAAANSUhEUgAAAAEAAAABAQAAAAA3bvkkAAAACklEQVR4nGNoAAAAggCBd81ytgAAAABJRU5ErkJggg=="
)


def public_data(name):
    """The path of a public data file, which the project may not ship; skips where it is absent."""
    path = ROOT.parent / "shared" / "public-data" / name
    if not path.exists():
        pytest.skip(f"public data file {name} is not here")
    return path


def run_cli(*arguments, cwd=None):
    """Run the command line in a fresh process."""
    command = [sys.executable, "-m", "bayes_mrct", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)


def expects(message):
    """Mark a test whose trial is known to fail one of the model's checks, and no other."""
    return pytest.mark.filterwarnings(f"ignore:{message}:bayes_mrct.errors.ModelWarning")


#: Where the regions truly differ, or a prior is strong, their mean is not the pooled estimate.
OVERALL_IS_NOT_POOLED = expects("The model-averaged overall")
