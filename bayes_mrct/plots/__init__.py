"""Plots. Each function returns a matplotlib figure, to show in a notebook or to save.

None of them touches pyplot or matplotlib's settings. In the examples, ``fit`` is the fit of PLATO
that the example of ``bayes_mrct.fit`` makes.
"""

from bayes_mrct.plots.adverse_events import safety
from bayes_mrct.plots.adverse_events import safety_dots as safety_dots
from bayes_mrct.plots.checks import predictive_check
from bayes_mrct.plots.curves import marker, survival
from bayes_mrct.plots.differences import covariate_shift, periods, subpopulations
from bayes_mrct.plots.dossier import analyses_forest as analyses_forest
from bayes_mrct.plots.dossier import focus_forest as focus_forest
from bayes_mrct.plots.dossier import focus_survival as focus_survival
from bayes_mrct.plots.effects import densities, forest, funnel
from bayes_mrct.plots.methods import comparison, error_density, robust_effects
from bayes_mrct.plots.operating import operating_characteristics
from bayes_mrct.plots.predictions import borrowing
from bayes_mrct.plots.regional_consistency import (
    consistency,
    distinct_effects,
    pairwise,
    partitions,
)
from bayes_mrct.plots.settings import leave_one_out, sensitivity
from bayes_mrct.plots.visits import least_squares_means

__all__ = [
    "borrowing",
    "comparison",
    "consistency",
    "covariate_shift",
    "densities",
    "distinct_effects",
    "error_density",
    "forest",
    "funnel",
    "least_squares_means",
    "leave_one_out",
    "marker",
    "operating_characteristics",
    "pairwise",
    "partitions",
    "periods",
    "predictive_check",
    "robust_effects",
    "safety",
    "sensitivity",
    "subpopulations",
    "survival",
]
