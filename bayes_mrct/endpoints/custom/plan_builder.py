"""A builder that a plan names, as a function in a Python file."""

import hashlib
import runpy
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from bayes_mrct.data import Trial
from bayes_mrct.errors import InputError, suggestion

if TYPE_CHECKING:
    import pymc as pm

Builder = Callable[[Trial, list[list[str]]], "pm.Model"]


@dataclass(frozen=True)
class FileBuilder:
    """A function that a plan names. Its name in a result has its file's checksum."""

    function: Builder
    path: Path
    __name__: str

    @classmethod
    def load(cls, reference: Any, folder: Path) -> Self:
        """Run the file of ``"file.py:function"``, which is relative to ``folder``."""
        file, _, name = reference.rpartition(":") if isinstance(reference, str) else ("", "", "")
        if not file.endswith(".py") or not name.isidentifier():
            raise InputError(
                'builder must name a Python file and a function in it, as in "model.py:build", '
                f"not {reference!r}."
            )
        if not (path := folder / file).is_file():
            raise InputError(f"There is no builder file {path}. Its path is relative to the plan.")
        checksum = hashlib.sha256(path.read_bytes()).hexdigest()[:12]
        try:
            contents = runpy.run_path(str(path))
        except Exception as error:
            raise _failure(path, error) from error
        functions = [key for key, value in contents.items() if callable(value)]
        if name not in functions:
            advice = suggestion(name, functions) if functions else "It defines none."
            raise InputError(f"{path.name} has no function {name!r}. {advice}")
        return cls(contents[name], path, f"{path.name}:{name} (SHA-256 {checksum})")

    def __call__(self, trial: Trial, partition: list[list[str]]) -> "pm.Model":
        try:
            return self.function(trial, partition)
        except InputError:
            raise
        except Exception as error:
            raise _failure(self.path, error) from error


def _failure(path: Path, error: Exception) -> InputError:
    """An error in the user's file, with its line, since the command line shows no traceback."""
    frames = traceback.extract_tb(error.__traceback__)
    lines = [f", line {frame.lineno}" for frame in frames if frame.filename == str(path)]
    return InputError(f"{path.name}{''.join(lines[-1:])}: {type(error).__name__}: {error}")
