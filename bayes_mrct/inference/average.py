"""The settings of inference, and its result."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from bayes_mrct.arguments import check_choice, check_flag, check_integer, check_number
from bayes_mrct.arrays import Array
from bayes_mrct.errors import InputError, MrctWarning
from bayes_mrct.posterior import Effects, Marginals

DEFAULT_SEED = 17
#: The chains that NUTS runs and that ArviZ gets.
CHAINS = 4
#: Past these, a sampler has mixed poorly.
R_HAT_LIMIT, ESS_LIMIT = 1.02, 400
#: The refusal where ``Average.refit`` is None.
NO_REFIT = "This model cannot be refitted without a region. Use local = 'joint'."
#: Draws by name, each with the draw as its first axis.
Variables = dict[str, Array]
#: The regions' weights in the overall effect: a rule's name, or a number for each region.
Weights = str | dict[str, float]


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of ``fit`` that steer inference."""

    method: str = "auto"
    draws: int = 1000
    seed: int = DEFAULT_SEED
    progress: bool | None = None
    weights: Weights = "patients"

    #: By what share of their length chains of partitions grow while they are too short.
    growth: ClassVar[float] = 1.0

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "laplace", "nuts"))
        object.__setattr__(self, "draws", check_integer("draws", self.draws, 100, 100_000))
        object.__setattr__(self, "seed", check_integer("seed", self.seed, 0))
        if self.progress is not None:
            check_flag("progress", self.progress)
        object.__setattr__(self, "weights", _checked_weights(self.weights))


def _checked_weights(weights: Any) -> Weights:
    if isinstance(weights, str):
        check_choice("weights", weights, ("patients", "information"))
        return weights
    if not hasattr(weights, "items"):
        raise InputError(
            'weights must be "patients", "information", or a table with a number for each region, '
            f"not {weights!r}."
        )
    stated = {str(k): check_number(f"The weight of {k}", x) for k, x in weights.items()}
    if not stated or min(stated.values()) < 0 or max(stated.values()) == 0:
        raise InputError(f"The weights must not be negative or all zero; got {stated}.")
    return stated


@dataclass(frozen=True, kw_only=True)
class Average:
    """The posterior, averaged over partitions.

    Attributes
    ----------
    labels, log_prior, log_evidence, probability
        A row for each partition: all of them if ``exhaustive``, and else those that were visited.
    effects
        The regional effects.
    shared
        The shared parameters; the covariates' coefficients come first.
    method, account
        The method's short name, and a sentence or two on what was done.
    diagnostics
        JSON values. The key ``"regions"`` may hold named lists with a value for each region.
    sample
        Gives equally weighted joint draws, with ``"effect"`` and ``"block"`` (the labels) among
        them. Cut into four equal runs, they are four chains.
    refit
        Gives each region's effect minus the other regions' mean from a fit without it.
    """

    labels: Array
    log_prior: Array
    log_evidence: Array
    probability: Array
    exhaustive: bool = True
    effects: Effects
    shared: Marginals
    method: str
    account: str
    diagnostics: dict[str, Any] = field(default_factory=dict)
    warnings: tuple[MrctWarning, ...] = ()
    sample: Callable[[int, np.random.Generator], Variables] | None = None
    refit: Callable[[], Marginals] | None = None
