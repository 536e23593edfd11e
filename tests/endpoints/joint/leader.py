"""Joint trials in which the arms alternate, and the source of the data set ``joint_simulated``."""

from dataclasses import replace

import numpy as np
import pandas as pd

from bayes_mrct.inference.average import DEFAULT_SEED
from bayes_mrct.likelihoods import Design
from bayes_mrct.simulation import JointTrials

#: LEADER's regional sizes and hazard ratios, in months. The hazard rises each quarter. The marker
#: is HbA1c in percent: Bean's Table C.1, with the random intercept of his example data.
LEADER = JointTrials(
    regions=["Asia", "Europe", "North America", "Rest of the World"],
    sizes=[711, 3296, 2847, 2486],
    ratios=[0.62, 0.82, 1.01, 0.83],
    hazard=np.linspace(0.0026, 0.0045, 20),
    hazard_cuts=range(3, 60, 3),
    duration=60,
    dropout=0.0082,
    visits=[0, 3, 6, 12, 18, 24, 30, 36, 42, 48, 54],
    control_marker=[8.7, 8.2, 8.1, 8.0, 7.9, 7.9, 7.9, 7.9, 7.9, 7.9, 8.0],
    treated_marker=[8.7, 7.2, 7.2, 7.3, 7.3, 7.4, 7.4, 7.5, 7.5, 7.5, 7.6],
    marker_sd=0.886,
    random_sd=1.06,
    association=0.5,
)


def draw_alternating(trials, rng, log_hazard=0.0):
    """The design, the times, the events and the visits' columns of one trial."""
    region = np.repeat(np.arange(len(trials.sizes)), trials.sizes)
    treated = np.arange(len(region)) % 2 == 1
    design = Design(len(trials.sizes), region, treated, np.empty((len(region), 0)))
    drawn = trials._outcomes(rng, design, log_hazard, np.log(trials.ratios)[region] * treated)
    return design, drawn.outcomes["time"], drawn.outcomes["event"], drawn.visits


def leader_like(seed=DEFAULT_SEED, multiple=1):
    """The patients and the visits of a simulated trial, ``multiple`` times as large as LEADER."""
    trials = replace(LEADER, sizes=[multiple * size for size in LEADER.sizes])
    design, time, event, visits = draw_alternating(trials, np.random.default_rng(seed))
    patients = {
        "id": np.arange(1, len(time) + 1),
        "region": np.array(trials.regions)[design.region],
        "arm": np.where(design.treated, "drug", "placebo"),
        "months": np.ceil(100 * time) / 100,
        "event": event.astype(int),
    }
    month, value = visits["visit"].astype(int), visits["marker"].round(1)
    return pd.DataFrame(patients), pd.DataFrame(
        {"id": visits["id"], "month": month, "hba1c": value}
    )
