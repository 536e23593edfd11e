"""The priors as the user states them; whatever is left out, the endpoint fills in."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any

from bayes_mrct.arguments import check_number, from_table
from bayes_mrct.errors import InputError
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.priors.distributions import Gamma, Normal, Wishart


def _convert(holder: Any, prefix: str, kinds: Mapping[str, type]) -> None:
    """Let each named field be given as a table of keyword arguments."""
    for name, kind in kinds.items():
        value = getattr(holder, name)
        if value is not None:
            object.__setattr__(holder, name, from_table(f"{prefix}.{name}", kind, value))
    if holder.partitions is None:
        object.__setattr__(holder, "partitions", PartitionPrior())


@dataclass(frozen=True)
class Expected:
    """Best guesses, from which Bean's rule makes priors with ten times their size as the SD.

    Parameters
    ----------
    effect
        The expected treatment effect on the model's scale: ``log(1.3)`` for a ratio of 1.3.
    control
        The expected control-arm intercept, on the model's scale.
    """

    effect: float
    control: float | None = None

    def __post_init__(self) -> None:
        for name in ("effect",) if self.control is None else ("effect", "control"):
            object.__setattr__(self, name, check_number(name, getattr(self, name)))
            if getattr(self, name) == 0:
                raise InputError(
                    f"An expected {name} of 0 gives a prior with an SD of 0. "
                    "Give the size that you expect, or state the prior itself."
                )


@dataclass(frozen=True, kw_only=True)
class MarkerPrior:
    """Priors for the longitudinal part of a joint model.

    Parameters
    ----------
    intercept
        Each region's control-arm marker at time 0.
    coefficient
        Every other fixed effect: time, treatment, treatment by time, covariates.
    precision
        The residual precision.
    random_precision
        The precision matrix of the random effects.
    partitions
        Which regions share the treatment's effects on the marker.
    """

    intercept: Normal | None = None
    coefficient: Normal | None = None
    precision: Gamma | None = None
    random_precision: Wishart | None = None
    partitions: PartitionPrior = field(default_factory=PartitionPrior)

    def __post_init__(self) -> None:
        kinds = {
            "intercept": Normal,
            "coefficient": Normal,
            "precision": Gamma,
            "random_precision": Wishart,
            "partitions": PartitionPrior,
        }
        _convert(self, "prior.marker", kinds)


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The priors of an analysis. Those left out get defaults that do not depend on units.

    Each may also be a dict of its class's arguments, as in a plan. Printing a fit shows the priors
    as they were resolved.

    Parameters
    ----------
    effect
        Each distinct treatment effect. Partition probabilities depend on its width.
    intercept
        Each region's control-arm mean, log odds or log rate.
    covariate
        One prior for every covariate, or a dict from column (or ``"column[level]"``) to prior.
    association
        In a joint model, the log hazard ratio for one unit of a random effect.
    precision
        The residual precision of a continuous outcome.
    baseline_hazard
        Each region's control-arm hazard in each interval.
    dispersion
        The log of a negative binomial's dispersion k, where the variance is ``mean + k mean²``.
    expected
        Bean's rule, in place of ``effect`` and ``intercept``.
    partitions
        Which regions share an effect.
    marker
        The longitudinal part of a joint model.

    Examples
    --------
    >>> prior = Prior(effect=Normal(0, 1), partitions={"type": "block-count"})
    >>> print(prior.partitions)
    block-count
    """

    effect: Normal | None = None
    intercept: Normal | None = None
    covariate: Normal | Mapping[str, Normal] | None = None
    association: Normal | None = None
    precision: Gamma | None = None
    baseline_hazard: Gamma | None = None
    dispersion: Normal | None = None
    expected: Expected | None = None
    partitions: PartitionPrior = field(default_factory=PartitionPrior)
    marker: MarkerPrior | None = None

    def __post_init__(self) -> None:
        kinds: dict[str, type] = dict.fromkeys(
            ("effect", "intercept", "association", "dispersion"), Normal
        )
        kinds |= {"precision": Gamma, "baseline_hazard": Gamma, "expected": Expected}
        kinds |= {"partitions": PartitionPrior, "marker": MarkerPrior}
        given = self.covariate
        if isinstance(given, Mapping) and all(
            isinstance(value, Mapping | Normal) for value in given.values()
        ):
            named = {
                name: from_table(f"prior.covariate.{name}", Normal, value)
                for name, value in given.items()
            }
            object.__setattr__(self, "covariate", named)
        else:
            kinds["covariate"] = Normal
        _convert(self, "prior", kinds)
        if self.expected is not None:
            if self.effect is not None:
                raise InputError("prior.expected and prior.effect both set the effect: keep one.")
            if self.expected.control is not None and self.intercept is not None:
                raise InputError(
                    "prior.expected.control and prior.intercept both set the intercept: keep one."
                )

    def to_dict(self) -> dict[str, Any]:
        """The keyword arguments that make this prior again."""
        return asdict(self, dict_factory=lambda items: {k: v for k, v in items if v is not None})

    def _refuse_others(self, used: Collection[str], endpoint: str) -> None:
        """Refuse a prior for a parameter that the endpoint's model does not have."""
        valid = ["effect", *used, "expected", "partitions"]
        stated = [part.name for part in fields(self) if getattr(self, part.name) is not None]
        if self.expected and self.expected.control is not None and "intercept" not in used:
            stated.append("expected.control")
        for name in stated:
            if name not in valid:
                raise InputError(
                    f"prior.{name} has no part in this {endpoint} model. Remove it; "
                    f"the model's priors are {', '.join(valid)}."
                )
