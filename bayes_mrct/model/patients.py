"""The patients' rows of a model: as its own parts hold them, and as the analyses see them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows
from bayes_mrct.estimators.score_test import Outcomes
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.strata import Strata

#: Follow-up is much shorter if its :func:`reach` is below this share of another.
SHORTER = 2 / 3


@dataclass(frozen=True, kw_only=True)
class PatientData:
    """A row for each patient, or for each group of like patients. Endpoints add their outcomes."""

    rows: Rows
    design: Design
    strata: Strata


@dataclass(frozen=True)
class EventTimes:
    """Each patient's time, and whether it ends in an event."""

    design: Design
    time: Array
    event: Array


@dataclass(frozen=True)
class AnalysisSet:
    """The analysed rows.

    Attributes
    ----------
    patients
        The number of patients for whom each row stands.
    outcomes
        One number for each row. For times to an event it is the time, whether censored or not.
    summarise
        Gives :meth:`arm_summary` from this record.
    times
        The times to an event, if the endpoint has them.
    follow_up
        How long each patient was observed, if the effect is an average over that time.
    """

    rows: Rows
    design: Design
    strata: Strata
    patients: Array
    outcomes: Outcomes
    summarise: Callable[["AnalysisSet"], dict[str, Array]]
    times: EventTimes | None = None
    follow_up: Array | None = None

    @classmethod
    def of_patients(
        cls,
        data: PatientData,
        outcomes: Outcomes,
        summarise: Callable[["AnalysisSet"], dict[str, Array]],
        times: EventTimes | None = None,
        follow_up: Array | None = None,
    ) -> "AnalysisSet":
        """Rows that are one patient each."""
        patients = np.ones(len(data.rows))
        return cls(
            data.rows, data.design, data.strata, patients, outcomes, summarise, times, follow_up
        )

    def arm_summary(self) -> dict[str, Array]:
        """Columns that summarise the outcome in each arm: overall first, and then by region."""
        return self.summarise(self)

    def by_arm(self, values: Array, how: str = "sum") -> Array:
        """A pandas aggregate of the values in each arm: overall first, and then by region."""
        # Each row counts twice: in the overall cell of its arm, and in its region's.
        cell = np.r_[self.design.treated, self.design.cell + 2]
        aggregates = pd.Series(np.tile(values, 2), dtype=float).groupby(cell).agg(how)
        every_cell = range(2 * self.design.n_regions + 2)
        return aggregates.reindex(every_cell, fill_value=0 if how == "sum" else np.nan).to_numpy()


def rate_summary(
    events: Array, time: Array, analysed: AnalysisSet, *, of_patients: bool = True
) -> dict[str, Array]:
    """Each arm's events over its time at risk. Rows that are totals have no median follow-up."""
    columns = {"events": analysed.by_arm(events).astype(int), "follow_up": analysed.by_arm(time)}
    if of_patients:
        columns["median_follow_up"] = analysed.by_arm(time, "median")
    return columns | {"rate": per(columns["events"], columns["follow_up"])}


def reach(follow_up: Array) -> float:
    """How far some patients were followed: the 90th percentile of their times."""
    return float(np.quantile(follow_up, 0.9))


def per(events: Array, size: Array) -> Array:
    """A risk or a rate; NaN where there is no denominator."""
    return events / np.where(size > 0, size, np.nan)
