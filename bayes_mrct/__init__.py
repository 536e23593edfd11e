"""Bayesian model averaging for multi-regional clinical trials.

The names here, and in ``datasets``, ``design``, ``plots`` and ``simulation``, are public. Each is
imported when it is first used, so that importing the package costs nothing.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayes_mrct._version import __version__

if TYPE_CHECKING:
    from bayes_mrct import datasets, design, plots, simulation
    from bayes_mrct.analyses import compare, covariate_shift, describe, robust, sensitivity
    from bayes_mrct.data import Trial
    from bayes_mrct.endpoints import (
        Binary,
        Continuous,
        Count,
        Custom,
        Estimates,
        Joint,
        Marker,
        Survival,
    )
    from bayes_mrct.errors import (
        ApproximationWarning,
        ConvergenceError,
        DataWarning,
        InputError,
        MrctWarning,
        PriorWarning,
    )
    from bayes_mrct.fitting import Consistency, Fit, fit, load
    from bayes_mrct.partitions import PartitionPrior
    from bayes_mrct.priors import Expected, Gamma, MarkerPrior, Normal, Prior, Wishart
    from bayes_mrct.report import write_report
    from bayes_mrct.simulation import simulate

__all__ = [
    "ApproximationWarning",
    "Binary",
    "Consistency",
    "Continuous",
    "ConvergenceError",
    "Count",
    "Custom",
    "DataWarning",
    "Estimates",
    "Expected",
    "Fit",
    "Gamma",
    "InputError",
    "Joint",
    "Marker",
    "MarkerPrior",
    "MrctWarning",
    "Normal",
    "PartitionPrior",
    "Prior",
    "PriorWarning",
    "Survival",
    "Trial",
    "Wishart",
    "__version__",
    "compare",
    "covariate_shift",
    "datasets",
    "describe",
    "design",
    "fit",
    "load",
    "plots",
    "robust",
    "sensitivity",
    "simulate",
    "simulation",
    "write_report",
]

_SUBPACKAGES = ("datasets", "design", "plots", "simulation")
# Each builds on those before it, so the search for a name imports nothing that is not needed.
_HOMES = (
    "errors",
    "data",
    "partitions",
    "priors",
    "endpoints",
    "fitting",
    "analyses",
    "simulation",
    "report",
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _SUBPACKAGES:
            return import_module(f"{__name__}.{name}")
        for home in _HOMES if name in __all__ else ():
            if (found := getattr(import_module(f"{__name__}.{home}"), name, None)) is not None:
                globals()[name] = found
                return found
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")

    def __dir__() -> list[str]:
        return list(__all__)
