"""Checks on arguments, which reach us from Python calls and from plan files alike."""

import inspect
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

from bayes_mrct.errors import InputError, suggestion

T = TypeVar("T")


def check_number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    """Return a finite number that lies strictly between the limits, or refuse it."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and above < value < below:
        return float(value)
    limits = [f"above {above:g}"] * (above > -math.inf) + [f"below {below:g}"] * (below < math.inf)
    wanted = f"a number {' and '.join(limits)}" if limits else "a finite number"
    raise InputError(f"{name} must be {wanted}, not {value!r}.")


def check_integer(name: str, value: Any, least: int, most: int | None = None) -> int:
    """Return a whole number within the limits, or refuse it."""
    is_whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if is_whole and least <= value and (most is None or value <= most):
        return int(value)
    limits = f"of at least {least:,}" if most is None else f"from {least:,} to {most:,}"
    raise InputError(f"{name} must be a whole number {limits}, not {value!r}.")


def check_flag(name: str, value: Any) -> None:
    """Refuse anything but true or false."""
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, not {value!r}.")


def check_column(name: str, value: Any) -> None:
    """Refuse anything but a column's name."""
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be the name of a column, not {value!r}.")


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Read one value, several or none as a tuple."""
    if value is None:
        return ()
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return tuple(value)
    return (value,)


def check_keys(
    where: str, table: Any, valid: Collection[str], required: Iterable[str] = ()
) -> None:
    """Refuse a table that has an unknown key or lacks a required one."""
    if not isinstance(table, Mapping):
        raise InputError(
            f"{where} must be a table with keys among {', '.join(valid)}, not {table!r}."
        )
    for key in table:
        if key not in valid:
            raise InputError(f"{where} has no key {key!r}. {suggestion(key, valid)}")
    for key in required:
        if key not in table:
            raise InputError(f"{where} needs the key {key!r}.")


def check_call(
    where: str, target: Callable[..., Any], table: Any, supplied: Collection[str] = ()
) -> None:
    """Refuse a table whose keys do not fit the arguments of ``target``, less those supplied."""
    parameters = inspect.signature(target).parameters
    keys = [name for name in parameters if name not in supplied]
    required = [name for name in keys if parameters[name].default is inspect.Parameter.empty]
    check_keys(where, table, keys, required)


def from_table(where: str, kind: type[T], value: Any) -> T:
    """Return an instance of ``kind``, given one or a table of its keyword arguments."""
    if isinstance(value, kind):
        return value
    check_call(where, kind, value)
    try:
        return kind(**value)
    except InputError as error:
        raise InputError(f"In {where}: {error}") from None
