"""When the patients of a survival study enter, and how many events each region then has."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from bayes_mrct.arguments import as_tuple, check_not_negative, check_number, check_numbers
from bayes_mrct.arrays import Array
from bayes_mrct.design.search import InfeasibleError
from bayes_mrct.errors import InputError

_FIELDS = ("opens", "end", "hazard", "dropout")


@dataclass(frozen=True)
class Accrual:
    """The calendar of a survival study: when its regions recruit, and how soon events follow.

    Patients enter at an even rate, and times to an event and to dropout are exponential, as in
    Lachin and Foulkes (1986). Use one unit of time throughout, counted from the day on which the
    first region opens. Each argument is one number for all regions, or a list in the order of the
    regions. The last value of a list also serves any further regions, so ``opens=[12, 0]`` means
    that the first region opens at time 12 and all the others at time 0.

    Parameters
    ----------
    end : float or list of float
        The time at which recruitment ends.
    hazard : float or list of float
        The hazard on control. For a median survival of m, it is log(2) / m.
    opens : float or list of float
        The time at which recruitment starts.
    dropout : float or list of float
        The hazard of dropping out, in both arms.

    Examples
    --------
    >>> from bayes_mrct.design import Accrual, Study, Survival, retention_probability
    >>> late = Accrual(end=18, hazard=0.03, opens=[12, 0])
    >>> study = Study(Survival(0.75), power=0.9, size=1500, accrual=late)
    >>> round(retention_probability(study, fraction=0.2), 3)
    0.763
    """

    end: float | Sequence[float]
    hazard: float | Sequence[float]
    _: KW_ONLY
    opens: float | Sequence[float] = 0.0
    dropout: float | Sequence[float] = 0.0

    def __post_init__(self) -> None:
        for name in _FIELDS:
            object.__setattr__(self, name, check_numbers(name, getattr(self, name)))
            if not (values := as_tuple(getattr(self, name))):
                raise InputError(f"{name} is empty. Give one number, or one for each region.")
            for value in values:
                check_not_negative(name, value)
        opens, end, hazard, _ = self._by_region(self._listed)
        check_number("hazard", float(hazard.min()), above=0)
        if (late := np.flatnonzero(opens >= end)).size:
            raise InputError(
                f"Region {late[0] + 1} opens at time {opens[late[0]]:g}, but its accrual ends at "
                f"time {end[late[0]]:g}. A region must open before its accrual ends."
            )
        if opens.min() > 0:
            raise InputError(
                "Time is counted from the first opening, so some region must open at time 0. If "
                f"the first region opens late and the others on time, give {opens[0]:g}, 0."
            )

    @property
    def _listed(self) -> int:
        """The number of regions that the longest list describes."""
        return max(len(as_tuple(getattr(self, name))) for name in _FIELDS)

    def _by_region(self, regions: int) -> Array:
        """Rows of opening times, ends of accrual, hazards and dropout rates."""
        if self._listed > regions:
            raise InputError(
                f"The accrual describes {self._listed} regions, but this question has {regions}. "
                "For Method 1, give two values: one for the region and one for all the others."
            )
        lists = [as_tuple(getattr(self, name)) for name in _FIELDS]
        return np.array([values + values[-1:] * (regions - len(values)) for values in lists])


class Analysis(NamedTuple):
    """The expected time of an analysis, and each region's patients and events by then."""

    time: float
    enrolled: Array
    events: Array


def expected_analysis(accrual: Accrual, patients: Array, ratios: Array, events: float) -> Analysis:
    """Find when a number of events is expected. ``patients`` is indexed by region and arm."""
    opens, end, control, dropout = accrual._by_region(len(patients))[:, :, None]
    hazard = control * np.column_stack([ratios, np.ones(len(ratios))])
    leaving = hazard + dropout
    eventual = patients * hazard / leaving
    if events >= eventual.sum():
        raise InfeasibleError(
            f"The analysis needs {events:,.0f} events, but {patients.sum():,.0f} patients are "
            f"expected to have at most {eventual.sum():,.0f}, however long they are followed. "
            "Ask for fewer events or more patients, or check the hazard and the dropout."
        )

    def recruiting(time: float) -> Array:
        return np.clip(time, opens, end) - opens

    def events_by(time: float) -> Array:
        # The integral, over the times of entry so far, of the probability of being still at risk.
        at_risk = -np.expm1(-leaving * recruiting(time)) / leaving
        at_risk *= np.exp(-leaving * np.maximum(time - end, 0))
        return (eventual * (recruiting(time) - at_risk) / (end - opens)).sum(axis=1)

    latest = end.max() - np.log(1 - events / eventual.sum()) / leaving.min()
    time = brentq(lambda t: events_by(t).sum() - events, 0, 2 * latest, xtol=1e-12 * latest)
    if (closed := np.flatnonzero(opens >= time)).size:
        raise InfeasibleError(
            f"The analysis at {events:,.0f} events is expected at time {time:.3g}, before region "
            f"{closed[0] + 1} opens. Analyse at more events, or open that region earlier."
        )
    enrolled = (patients * recruiting(time) / (end - opens)).sum(axis=1)
    return Analysis(time, enrolled, events_by(time))
