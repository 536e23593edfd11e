"""How many patients a region needs, in one trial or two.

Describe the trial as a `Study`, then ask for the probability that it shows regional consistency,
or for the fraction of its patients that reaches a target probability.

Examples
--------
>>> from bayes_mrct import design
>>> study = design.Study(design.Continuous(difference=1, sd=4), power=0.9)
>>> design.sample_size(study, design.regional_fraction(study, target=0.8))
Size(treated=68, control=68, total=136, events=None)
"""

from bayes_mrct.design.accrual import Accrual
from bayes_mrct.design.allocation import allocations
from bayes_mrct.design.endpoints import Binary, Continuous, Count, Survival
from bayes_mrct.design.plot import plot_probability
from bayes_mrct.design.probability import (
    benefit_probability,
    expected_events,
    probability_curve,
    retention_probability,
    same_direction_probability,
)
from bayes_mrct.design.search import UnreachableError
from bayes_mrct.design.simulation import simulate
from bayes_mrct.design.sizing import extension_size, fraction_pairs, regional_fraction
from bayes_mrct.design.study import Study, overall_power, sample_size

__all__ = [
    "Accrual",
    "Binary",
    "Continuous",
    "Count",
    "Study",
    "Survival",
    "UnreachableError",
    "allocations",
    "benefit_probability",
    "expected_events",
    "extension_size",
    "fraction_pairs",
    "overall_power",
    "plot_probability",
    "probability_curve",
    "regional_fraction",
    "retention_probability",
    "same_direction_probability",
    "sample_size",
    "simulate",
]
