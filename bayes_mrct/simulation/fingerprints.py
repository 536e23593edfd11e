"""Checksums that are the same in every process, by which checkpoints recognise their study."""

import dataclasses
import dis
import functools
import hashlib
import inspect
import re
import sys
import sysconfig
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.simulation.study import Study

_LIBRARIES = (Path(__file__).parents[1], Path(sysconfig.get_path("stdlib")))
#: References are followed to this depth, which keeps within Python's limit on recursion.
_DEEPEST = 150


def study_fingerprint(study: Study) -> str:
    """Return the checksum of a study's arguments. It is part of format 1, and must not change."""
    return hashlib.sha256(_identity(study).encode()).hexdigest()


def code_fingerprint(study: Study) -> str | None:
    """Return the checksum of the user's methods and generator, and of all that their code reads.

    It is None if the study has no code but this package's.
    """
    given = (*study.custom.values(), type(study.scenarios[0]))
    own = [one for one in given if _package(getattr(one, "__module__", "")) != "bayes_mrct"]
    return _checksum(own, {}) if own else None


def _checksum(value: Any, seen: dict[int, tuple[Any, str]], depth: int = 0) -> str:
    if isinstance(value, int | float | complex | str | bytes | None):
        return repr(value)
    if id(value) not in seen:
        seen[id(value)] = value, "circular"  # Holding the value keeps its id from being reused.
        parts = [_checksum(x, seen, depth + 1) for x in _contents(value) if depth < _DEEPEST]
        parts = sorted(parts) if isinstance(value, set | frozenset) else parts
        text = repr([type(value).__name__, parts])
        seen[id(value)] = value, hashlib.sha256(text.encode()).hexdigest()
    return seen[id(value)][1]


def _contents(value: Any) -> list[Any]:
    """What decides how a value behaves. An installed library's code counts only by its name."""
    if isinstance(value, list | tuple | set | frozenset):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if type(value) is np.ndarray and not value.dtype.hasobject:
        return [str(value.dtype), value.shape, hashlib.sha256(value.tobytes()).digest()]
    if isinstance(value, pd.DataFrame | pd.Series):
        return [value.to_csv(), list(map(str, pd.DataFrame(value).dtypes))]
    # SciPy's distributions hold NumPy's global random state, which differs in every process.
    if inspect.ismodule(value) or value is np.random.mtrand._rand:
        return [getattr(value, "__name__", None)]
    if inspect.iscode(value):
        return [value.co_code, value.co_consts, value.co_names]
    if isinstance(value, property | functools.cached_property):
        return [value.fget if isinstance(value, property) else value.func]
    if inspect.isclass(value):
        if not _is_users(sys.modules.get(value.__module__)):
            return [_package(value.__module__), value.__qualname__]
        members = vars(value).items()
        return [value.__bases__, *(m for m in members if m[0][:2] != "__" or callable(m[1]))]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if inspect.isfunction(value) and _is_users(
        sys.modules.get(value.__globals__.get("__name__", ""))
    ):
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_variables(value)]
    if callable(value) and hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    if inspect.isfunction(value):
        return [_package(value.__module__), value.__qualname__, _closure(value)]
    if dataclasses.is_dataclass(value):
        return [type(value), *_given_fields(value)]
    try:
        pickled = value.__reduce_ex__(4)
    except Exception:  # An open file or a lock, for example, has no contents to compare.
        return [type(value)]
    return [list(part) if isinstance(part, Iterator) else part for part in pickled]


def _variables(function: Any) -> list[Any]:
    """The variables that a function reads, including those inside the user's own modules."""
    steps = list(_instructions(function.__code__))
    names = [step.argval for step in steps if step.opname in ("LOAD_GLOBAL", "LOAD_NAME")]
    attributes = [step.argval for step in steps if step.opname in ("LOAD_ATTR", "LOAD_METHOD")]
    found = [*_closure(function), *map(function.__globals__.get, names)]
    opened = []
    for one in found:  # The list grows, so that modules within modules are opened too.
        if inspect.ismodule(one) and _is_users(one) and one not in opened:
            opened.append(one)
            found += map(vars(one).get, attributes)
    return found


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _instructions(inner)


def _closure(function: Any) -> list[Any]:
    values = []
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            values.append(cell.cell_contents)
    return values


def _package(module: str | None) -> str:
    return (module or "").partition(".")[0]


def _is_users(module: Any) -> bool:
    """Whether a module is a script, a notebook or a file that is not installed as a library."""
    if getattr(module, "__name__", "") in sys.builtin_module_names:
        return False
    path = Path(getattr(module, "__file__", None) or "")
    installed = {"site-packages", "dist-packages"} & set(path.parts)
    return not installed and not any(map(path.is_relative_to, _LIBRARIES))


def _given_fields(value: Any) -> list[tuple[str, Any]]:
    """A dataclass's fields, without those at their defaults, so that a release may add some."""
    return [
        (part.name, getattr(value, part.name))
        for part in dataclasses.fields(value)
        if part.name != "_imitated" and repr(getattr(value, part.name)) != repr(part.default)
    ]


def _identity(value: Any, depth: int = 0) -> str:
    """Text that is the same in every process, and differs where the value or its code does."""
    parts: Any
    if depth > 12:
        return "..."
    if isinstance(value, functools.partial):
        parts = [value.func, value.args, value.keywords]
    elif inspect.ismethod(value):
        parts = [value.__func__, value.__self__]
    elif inspect.isfunction(value):
        cells = _closure(value)
        named = (value.__globals__.get(name) for name in value.__code__.co_names)
        constants = [one for one in named if isinstance(one, int | float | str | tuple)]
        parts = [value.__code__, value.__defaults__, value.__kwdefaults__, cells, constants]
    elif inspect.iscode(value):
        parts = [value.co_name, value.co_code, value.co_consts, value.co_names]
    elif isinstance(value, type):
        return value.__qualname__
    elif dataclasses.is_dataclass(value):
        parts = _given_fields(value)
    elif isinstance(value, Mapping):
        parts = sorted(value.items(), key=lambda item: str(item[0]))
    elif isinstance(value, list | tuple):
        parts = value
    elif isinstance(value, set | frozenset):
        parts = sorted(value, key=repr)
    elif isinstance(value, np.ndarray):
        return repr(value.tolist())
    elif callable(value) and hasattr(value, "__dict__"):
        parts = [type(value).__call__, vars(value)]
    else:
        return re.sub(r" at 0x[0-9a-f]+", "", repr(value))
    return f"{type(value).__name__}({', '.join(_identity(part, depth + 1) for part in parts)})"
