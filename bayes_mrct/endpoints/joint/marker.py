"""What the user says of a marker."""

import copy
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields
from typing import Any, Self

import numpy as np

from bayes_mrct.arguments import as_tuple, check_choice, check_column, check_number
from bayes_mrct.data import Columns, read_table
from bayes_mrct.errors import InputError

RANDOM_EFFECTS = ("intercept", "slope")
_MOST_KNOTS = 10


@dataclass(frozen=True)
class Marker:
    """A quantity that is measured at visits, and its linear mixed model.

    The mean is a linear spline in time, with an intercept for each region. The treatment shifts
    each term of the spline, by amounts that regions may share.

    Parameters
    ----------
    time
        The column of the visits' times since randomisation, in the units of the event times.
    value
        The column of measurements. A blank is a missed visit.
    file
        The visits: a frame or a path, with the trial's ``id`` column. Without it, the trial's own
        table has a row for each visit.
    sheet, encoding, decimal
        How to read ``file``, as for :class:`Trial`.
    where
        The value, or list of values, that a visit must have in each of some columns.
    knots
        The times at which the mean may change its slope.
    covariates
        Columns of the visits, which may vary in time, or of the patients.
    categorical
        Those among ``covariates`` whose numbers are codes for categories.
    random
        Each patient's random effects: ``"intercept"``, or ``"slope"`` for both.
    visits
        The times at which to report the arms' difference and its consistency; by default, each
        knot and the last visit.
    margin
        The smallest difference between regions that matters clinically, in the marker's units.
        Without it, the only measure of the marker's consistency is retention.

    References
    ----------
    Bean (2022), *Bayesian Multi-Regional Clinical Trials Using Model Averaging*, chapter 5.

    Examples
    --------
    >>> visits = mrct.datasets.load("joint_simulated_visits").query("id <= 900")
    >>> patients = mrct.datasets.load("joint_simulated").query("id <= 900")
    >>> trial = mrct.Trial(patients, "region", "arm", "placebo", id="id")
    >>> marker = Marker("month", "hba1c", file=visits, knots=[3, 18], visits=[18])
    >>> fit = mrct.fit(trial, mrct.Joint("months", "event", marker=marker), draws=100)
    >>> round(fit.to_dict()["marker"]["difference"][0]["mean"], 1)
    -0.5
    """

    time: str
    value: str
    _: KW_ONLY
    file: Any = field(default=None, repr=False, compare=False)
    sheet: str | int | None = field(default=None, repr=False, compare=False)
    encoding: str | None = field(default=None, repr=False, compare=False)
    decimal: str | None = field(default=None, repr=False)
    where: Mapping[str, Any] | None = None
    knots: Sequence[float] = ()
    covariates: Sequence[str] = ()
    categorical: Sequence[str] = ()
    random: str = "intercept"
    visits: Sequence[float] | None = None
    margin: float | None = None
    _table: Columns | None = field(default=None, init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check_column("The marker's time", self.time)
        check_column("The marker's value", self.value)
        check_choice("random", self.random, RANDOM_EFFECTS)
        for name in ("covariates", "categorical"):
            self._set(name, as_tuple(getattr(self, name)))
            for column in getattr(self, name):
                check_column(f"Each of the marker's {name}", column)
        self._set("knots", _increasing("knots", self.knots))
        if len(self.knots) > _MOST_KNOTS:
            raise InputError(f"There are {len(self.knots)} knots, and the limit is {_MOST_KNOTS}.")
        if self.visits is not None:
            self._set("visits", _increasing("visits", self.visits))
            if not self.visits:
                raise InputError("visits is empty. Give at least one time, or leave it out.")
        if self.margin is not None:
            self._set("margin", check_number("The marker's margin", self.margin, above=0))
        if self.where is not None:
            if not isinstance(self.where, Mapping):
                raise InputError('where must map columns to values, as in {"PARAMCD": "HBA1C"}.')
            self._set("where", {str(name): _plain(x) for name, x in self.where.items()})
            if empty := [name for name, values in self.where.items() if not values]:
                raise InputError(f"where gives no value for {empty[0]!r}.")
        if self.file is None and (self.sheet, self.encoding, self.decimal) != (None, None, None):
            raise InputError(
                "sheet, encoding and decimal are for the marker's own `file`. Give it."
            )
        if self.file is not None:
            table = read_table(
                self.file, sheet=self.sheet, encoding=self.encoding, decimal=self.decimal
            )
            if not isinstance(self.file, str | os.PathLike):
                table.parts[0][0].source = "the visits' data frame"
            self._set("_table", table)

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)

    def _without_columns(self, is_dropped: Callable[[str], bool]) -> Self:
        """The marker without some of its covariates. Its file is not read again."""
        marker = copy.copy(self)
        for name in ("covariates", "categorical"):
            marker._set(name, tuple(x for x in getattr(self, name) if not is_dropped(x)))
        return marker

    @property
    def _arguments(self) -> dict[str, Any]:
        """The arguments but for ``file`` and how to open it, fit for JSON."""
        return {part.name: getattr(self, part.name) for part in fields(self) if part.compare}


def _increasing(name: str, values: Any) -> tuple[float, ...]:
    times = tuple(check_number(f"Each of {name}", value) for value in as_tuple(values))
    if list(times) != sorted(set(times)):
        raise InputError(f"{name} must increase; got {list(times)}.")
    return times


def _plain(values: Any) -> list[Any]:
    return [value.item() if isinstance(value, np.generic) else value for value in as_tuple(values)]
