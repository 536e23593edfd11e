"""Checks on arguments, which reach us from Python calls and from plan files alike."""

import inspect
import math
import numbers
from collections.abc import Callable, Collection, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError, listing, suggestion

T = TypeVar("T")


def check_number(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    """Return a finite number that lies strictly between the limits, or refuse it."""
    is_number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    if is_number and above < value < below:
        return float(value)
    limits = [f"above {above:g}"] * (above > -math.inf) + [f"below {below:g}"] * (below < math.inf)
    wanted = f"a number {' and '.join(limits)}" if limits else "a finite number"
    raise InputError(f"{name} must be {wanted}, not {value!r}.")


def check_not_negative(name: str, value: Any) -> float:
    """Return a number that is zero or more, or refuse it."""
    if check_number(name, value) < 0:
        raise InputError(f"{name} cannot be negative; got {value!r}.")
    return float(value)


def check_proportion(name: str, value: Any, *, zero: bool = False, one: bool = False) -> float:
    """Return a number between 0 and 1, or refuse it. ``zero`` and ``one`` allow the ends."""
    value = check_number(name, value)
    if not (0 < value < 1 or (zero and value == 0) or (one and value == 1)):
        allowed = f"{'[' if zero else '('}0, 1{']' if one else ')'}"
        hint = f" For {value:g}%, write {value / 100:g}." if 1 < value < 100 else ""
        raise InputError(f"{name} must lie in {allowed}, not {value:g}.{hint}")
    return float(value)


def check_shares(name: str, values: Any) -> Array:
    """Return the fractions of two or more regions, or refuse them unless they sum to 1."""
    if len(values := as_tuple(values)) < 2:
        raise InputError(f"{name} must list two or more regions, such as [0.2, 0.3, 0.5].")
    parts = np.array([check_proportion(f"Each of {name}", value) for value in values])
    if abs(parts.sum() - 1) > 1e-6:
        raise InputError(
            f"{name} must sum to 1, but {listing(f'{part:g}' for part in parts)} sum to "
            f"{parts.sum():.7g}. List every region."
        )
    return parts / parts.sum()


def check_numbers(name: str, value: Any, count: int | None = None, **limits: float) -> Any:
    """Return one number or a tuple of them, with one for each of ``count`` regions if given."""
    if not is_several(value):
        return check_number(name, value, **limits)
    values = tuple(check_number(name, item, **limits) for item in value)
    return values if count is None else tuple(one_each(name, values, count, "region"))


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


def check_choice(name: str, given: object, valid: Iterable[str]) -> None:
    """Refuse an argument that is not one of its choices."""
    choices = list(valid)
    if given not in choices:
        raise InputError(f"{name} cannot be {given!r}. {suggestion(given, choices)}")


def check_name(what: str, name: Any, taken: Collection[str]) -> None:
    """Refuse a name that is not text, or that is already taken."""
    if not isinstance(name, str) or not name.strip():
        raise InputError(f"The name of a {what} must be text, not {name!r}.")
    if name in taken:
        raise InputError(f"Two {what}s have the name {name!r}. Give each its own.")


def check_column(name: str, value: Any) -> None:
    """Refuse anything but a column's name."""
    if not isinstance(value, str) or not value:
        raise InputError(f"{name} must be the name of a column, not {value!r}.")


def check_columns(owner: object, names: Iterable[str]) -> None:
    """Refuse those of an object's attributes that are set, but not to the name of a column."""
    for name in names:
        if getattr(owner, name) is not None:
            check_column(name, getattr(owner, name))


def is_several(value: Any) -> bool:
    """Return whether an argument holds several values. Text and tables count as one."""
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping)


def one_each(name: str, value: Any, count: int, owner: str) -> list[Any]:
    """Return one value for each owner, given a list of them or one value that all share."""
    values = list(value) if is_several(value) else [value] * count
    if len(values) != count:
        raise InputError(
            f"{name} has {len(values)} values. Give a single value, or one for each {owner} "
            f"({count} here)."
        )
    return values


def as_tuple(value: Any) -> tuple[Any, ...]:
    """Read one value, several or none as a tuple."""
    if value is None:
        return ()
    return tuple(value) if is_several(value) else (value,)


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
    keys = [name for name in parameters if name not in supplied and not name.startswith("_")]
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
