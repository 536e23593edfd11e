"""Running this tree's scripts against the package of another commit."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

ROOT = Path(__file__).parents[1]


def tree_of(commit):
    """The commit's files, which are extracted under `build/` when they are first asked for."""
    folder = ROOT / "build" / "commits" / commit
    if not folder.exists():
        command = ["git", "archive", commit]
        archive = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
    return folder


def start(script, arguments, tree, **options):
    """Start a script of this tree, which then imports the package and the tests of ``tree``."""
    command = [sys.executable, ROOT / script, *arguments]
    environment = os.environ | {"PYTHONPATH": str(tree)}
    return subprocess.Popen(command, cwd=tree, env=environment, **options)
