"""Trials that come with the package, each with a plan. Those named ``*_simulated`` are not real.

A data set is two files in this folder: ``NAME.csv``, and ``NAME.toml``, a plan whose opening
comment describes the data and gives the credit. ``NAME_PART.csv`` is a further table of it.
"""

from itertools import takewhile
from pathlib import Path
from typing import TYPE_CHECKING

from bayes_mrct.errors import InputError, suggestion

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["describe", "load", "names", "plan"]

_FOLDER = Path(__file__).parent


def _file(name: str, suffix: str) -> Path:
    files = {file.stem: file for file in sorted(_FOLDER.glob(f"*{suffix}"))}
    if str(name).lower() not in files:
        raise InputError(f"There is no built-in data set {name!r}. {suggestion(name, files)}")
    return files[name.lower()]


def names() -> tuple[str, ...]:
    """The names of the built-in data sets."""
    return tuple(sorted(file.stem for file in _FOLDER.glob("*.toml")))


def load(name: str) -> "pd.DataFrame":
    """A built-in data set, as a new DataFrame.

    Examples
    --------
    >>> load("leader").columns.tolist()
    ['region', 'n', 'log_hr', 'se']
    """
    import pandas as pd

    return pd.read_csv(_file(name, ".csv"), keep_default_na=False, na_values=[""])


def describe(name: str) -> str:
    """One line on what a data set holds, then the credit for it."""
    lines = plan(name).read_text(encoding="utf-8").splitlines()
    return "\n".join(line[1:].strip() for line in takewhile(lambda x: x.startswith("#"), lines))


def plan(name: str) -> Path:
    """The path of a plan that analyses a data set, to run or to copy."""
    return _file(name, ".toml")
