"""Trials that come with the package, each with a plan. Those named ``*_simulated`` are not real.

A data set is two files in this folder: ``NAME.csv``, and ``NAME.toml``, a plan whose opening
comment describes the data and gives the credit. ``NAME_PART.csv`` is a further table of it. The
folder ``dossier`` holds the further plans of the demo of that name.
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


def _demo(name: str) -> list[Path]:
    """The plans that ``bayes-mrct demo`` runs."""
    if name.lower() == "dossier":
        return [plan("extension_simulated"), *sorted((_FOLDER / "dossier").glob("*.toml"))]
    return [plan(name)]


def names() -> tuple[str, ...]:
    """List the built-in data sets.

    Returns
    -------
    tuple of str
        Their names, in alphabetical order.

    Examples
    --------
    >>> [name for name in names() if not name.endswith("_simulated")]
    ['ist', 'leader', 'plato']
    """
    return tuple(sorted(file.stem for file in _FOLDER.glob("*.toml")))


def load(name: str) -> "pd.DataFrame":
    """Load the built-in data set with this ``name``.

    Returns
    -------
    pandas.DataFrame
        A new copy of its rows.

    Examples
    --------
    >>> int(load("leader")["n"].sum())
    9340
    """
    import pandas as pd

    return pd.read_csv(_file(name, ".csv"), keep_default_na=False, na_values=[""])


def describe(name: str) -> str:
    """Describe the built-in data set with this ``name``.

    Returns
    -------
    str
        One line that says what it holds, followed by its source.

    Examples
    --------
    >>> print(describe("leader"))  # doctest: +ELLIPSIS
    LEADER...
    """
    lines = plan(name).read_text(encoding="utf-8").splitlines()
    return "\n".join(line[1:].strip() for line in takewhile(lambda x: x.startswith("#"), lines))


def plan(name: str) -> Path:
    """Find the plan that analyses the built-in data set with this ``name``.

    Returns
    -------
    pathlib.Path
        The plan's file, which you can copy or give to ``bayes-mrct analyze``.

    Examples
    --------
    >>> import tomllib
    >>> tomllib.loads(plan("leader").read_text("utf-8"))["endpoint"]["measure"]
    'hazard_ratio'
    """
    return _file(name, ".toml")
