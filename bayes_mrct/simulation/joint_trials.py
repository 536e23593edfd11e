"""A marker's trajectories together with times to an event, on arrays (Bean, appendix C.3)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_mrct.arrays import Array
from bayes_mrct.inference.average import DEFAULT_SEED
from bayes_mrct.likelihoods import Design
from bayes_mrct.likelihoods.joint_patients import Visits
from bayes_mrct.simulation.event_times import Timeline


@dataclass(frozen=True, kw_only=True)
class MarkerCourse:
    """How a marker behaves, and how it bears on the hazard.

    Attributes
    ----------
    times
        The visits' schedule. A patient attends until the event or the end of follow-up.
    control_means, treated_means
        The mean at each visit: one row for all regions, or a row for each.
    sd
        The measurement error.
    random_sd, association
        For the random intercept and, if there is a second value, the random slope: its SD, and the
        log hazard ratio for one unit of it.
    correlation
        Between the random intercept and slope.
    """

    times: Sequence[float]
    control_means: Sequence[float] | Sequence[Sequence[float]]
    treated_means: Sequence[float] | Sequence[Sequence[float]]
    sd: float
    random_sd: Sequence[float]
    association: Sequence[float]
    correlation: float = 0.0

    def draw(
        self,
        rng: np.random.Generator,
        design: Design,
        timeline: Timeline,
        effect: Array | float,
        log_hazard: Array | float = 0.0,
        knots: Sequence[float] = (),
    ) -> tuple[Array, Array, Visits]:
        """Each patient's time, whether it ends in an event, and the visits.

        ``effect`` and ``log_hazard`` are as for :meth:`Timeline.draw`. The ``knots`` shape no data:
        they go into the visits, for the model that will analyse them.
        """
        n_random, schedule = len(self.random_sd), np.array(self.times, dtype=float)
        random = rng.standard_normal((n_random, len(design.region)))
        if n_random == 2:
            random[1] = self.correlation * random[0] + np.sqrt(1 - self.correlation**2) * random[1]
        random *= np.array(self.random_sd)[:, None]
        frailty = np.array(self.association) @ random
        time, event = timeline.draw(rng, design.region, effect, log_hazard + frailty)
        patient, visit = np.nonzero(schedule <= time[:, None])
        means = np.empty((design.n_regions, 2, len(schedule)))
        means[:, 0], means[:, 1] = self.control_means, self.treated_means
        value = means.reshape(-1, len(schedule))[design.cell[patient], visit] + random[0, patient]
        if n_random == 2:
            value += random[1, patient] * schedule[visit]
        value += self.sd * rng.standard_normal(len(value))
        no_covariates, inner = np.empty((len(value), 0)), np.array(knots, dtype=float)
        return time, event, Visits(patient, schedule[visit], value, no_covariates, inner, n_random)


#: HbA1c in percent, by month: Bean's Table C.1, with the random intercept of his example data.
LEADER_MARKER = MarkerCourse(
    times=(0, 3, 6, 12, 18, 24, 30, 36, 42, 48, 54),
    control_means=(8.7, 8.2, 8.1, 8.0, 7.9, 7.9, 7.9, 7.9, 7.9, 7.9, 8.0),
    treated_means=(8.7, 7.2, 7.2, 7.3, 7.3, 7.4, 7.4, 7.5, 7.5, 7.5, 7.6),
    sd=0.886,
    random_sd=(1.06,),
    association=(0.5,),
)
#: In months. The hazard rises each quarter, and all who do not drop out are followed for 60.
LEADER_TIMELINE = Timeline(
    hazards=tuple(np.linspace(0.0026, 0.0045, 20).tolist()),
    cuts=tuple(range(3, 60, 3)),
    end=60.0,
    dropout=0.0082,
)
#: Each region's patients and hazard ratio, as LEADER observed them.
LEADER_REGIONS = {
    "Asia": (711, 0.62),
    "Europe": (3296, 0.82),
    "North America": (2847, 1.01),
    "Rest of the World": (2486, 0.83),
}


def balanced_design(sizes: Sequence[int]) -> Design:
    """Regions of these sizes, in which the arms alternate."""
    region = np.repeat(np.arange(len(sizes)), sizes)
    return Design(len(sizes), region, np.arange(len(region)) % 2 == 1, np.empty((len(region), 0)))


def leader_like(seed: int = DEFAULT_SEED, multiple: int = 1) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The patients and the visits of a simulated trial, ``multiple`` times as large as LEADER.

    With the defaults, these are the built-in data set ``joint_simulated``.
    """
    sizes, ratios = zip(*LEADER_REGIONS.values(), strict=True)
    design = balanced_design([multiple * size for size in sizes])
    effect = np.log(ratios)[design.region] * design.treated
    rng = np.random.default_rng(seed)
    time, event, visits = LEADER_MARKER.draw(rng, design, LEADER_TIMELINE, effect)
    patients = {
        "id": np.arange(1, len(time) + 1),
        "region": np.array(list(LEADER_REGIONS))[design.region],
        "arm": np.where(design.treated, "drug", "placebo"),
        "months": np.ceil(100 * time) / 100,
        "event": event.astype(int),
    }
    month, value = visits.time.astype(int), visits.value.round(1)
    return pd.DataFrame(patients), pd.DataFrame(
        {"id": visits.patient + 1, "month": month, "hba1c": value}
    )
