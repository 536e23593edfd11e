"""The priors as the user states them; whatever is left out, the endpoint fills in."""

from collections.abc import Collection, Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, get_args

from bayes_mrct.arguments import check_number, from_table
from bayes_mrct.errors import InputError
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.priors.distributions import Gamma, Normal, Wishart

#: The default partition priors without a spread and with one. These very objects mark a partition
#: prior that was not stated, which follows the spread when `dataclasses.replace` changes that.
_UNIFORM, _DIRICHLET = PartitionPrior(), PartitionPrior("dirichlet-process", concentration=4)


def _convert(holder: Any, prefix: str, skip: Collection[str] = ()) -> None:
    """Let each field be given as a table of keyword arguments for the first class in its type."""
    for part in fields(holder):
        if (value := getattr(holder, part.name)) is not None and part.name not in skip:
            kind: Any = (*get_args(part.type), part.type)[0]
            object.__setattr__(holder, part.name, from_table(f"{prefix}.{part.name}", kind, value))
    if holder.partitions is None:
        object.__setattr__(holder, "partitions", PartitionPrior())


@dataclass(frozen=True)
class Expected:
    """Expected values, from which the rule of Bean (2022, section 3.3.3) makes normal priors.

    Each prior's SD is ten times the absolute expected value.

    Parameters
    ----------
    effect
        The expected treatment effect on the model's scale: ``log(1.3)`` for a ratio of 1.3.
    control
        The expected control-arm intercept, on the model's scale.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("leader"), region="region")
    >>> endpoint = mrct.Estimates("hazard_ratio", "log_hr", se="se", log_scale=True, size="n")
    >>> fit = mrct.fit(trial, endpoint, Prior(expected=Expected(effect=0.262)))
    >>> print(fit.to_dict()["priors"]["effect"])
    Normal(0.262, 2.62); Bean's rule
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
    """Priors for the longitudinal part of the joint model of Bean (2022, section 5.3.2).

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

    Examples
    --------
    Allow at most two distinct effects on the marker, which leaves 8 partitions of four regions:

    >>> prior = Prior(marker=MarkerPrior(partitions={"max_blocks": 2}))
    >>> print(8 * prior.marker.partitions.block_count_probabilities(4).round(3))
    [1. 7. 0. 0.]
    """

    intercept: Normal | None = None
    coefficient: Normal | None = None
    precision: Gamma | None = None
    random_precision: Wishart | None = None
    partitions: PartitionPrior = field(default_factory=PartitionPrior)

    def __post_init__(self) -> None:
        _convert(self, "prior.marker")


@dataclass(frozen=True, kw_only=True)
class Prior:
    """The priors of an analysis. Those left out get defaults that do not depend on units.

    The models are those of Bean (2022, chapters 3 to 5). The effect's default is a unit-information
    prior (Kass and Wasserman, 1995). Each prior may also be given as a dict of its class's
    arguments, as in a plan. Printing a fit shows the priors that were used.

    Parameters
    ----------
    effect
        Each distinct treatment effect. Partition probabilities depend on its width. With
        ``spread``, it is the prior of the effects' common mean, and its width hardly matters.
    spread
        The centred prior: the SD of the distinct effects about their mean, on the model's scale.
        ``"auto"`` gives it a log-normal prior, whose median is 4 standard errors of the pooled
        estimate. This prior is the package's own, and is unpublished.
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
    gap
        The log of each distance between neighbouring cut points of an ordinal outcome.
    expected
        Bean's rule, in place of ``effect`` and ``intercept``.
    partitions
        Which regions share an effect. By default it is uniform or, with ``spread``, a Dirichlet
        process with concentration 4.
    marker
        The longitudinal part of a joint model.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("leader"), region="region")
    >>> endpoint = mrct.Estimates("hazard_ratio", "log_hr", se="se", log_scale=True, size="n")
    >>> prior = Prior(effect=Normal(0, 1), spread="auto")
    >>> print(mrct.fit(trial, endpoint, prior).summary().loc["Overall", "estimate"].round(2))
    0.87
    """

    effect: Normal | None = None
    intercept: Normal | None = None
    covariate: Normal | Mapping[str, Normal] | None = None
    association: Normal | None = None
    precision: Gamma | None = None
    baseline_hazard: Gamma | None = None
    dispersion: Normal | None = None
    gap: Normal | None = None
    expected: Expected | None = None
    spread: float | str | None = None
    partitions: PartitionPrior = field(default_factory=lambda: _UNIFORM)
    marker: MarkerPrior | None = None

    def __post_init__(self) -> None:
        self._settle_spread()
        given, skip = self.covariate, ["spread"]
        if isinstance(given, Mapping) and all(
            isinstance(value, Mapping | Normal) for value in given.values()
        ):
            named = {k: from_table(f"prior.covariate.{k}", Normal, v) for k, v in given.items()}
            object.__setattr__(self, "covariate", named)
            skip.append("covariate")
        _convert(self, "prior", skip)
        if self.expected is not None:
            if self.effect is not None:
                raise InputError("prior.expected and prior.effect both set the effect: keep one.")
            if self.expected.control is not None and self.intercept is not None:
                raise InputError(
                    "prior.expected.control and prior.intercept both set the intercept: keep one."
                )

    def _settle_spread(self) -> None:
        """Check the spread, and give the partitions the default that goes with it."""
        spread, partitions = self.spread, self.partitions
        if isinstance(spread, str) and spread != "auto":
            raise InputError(f'prior.spread must be a positive number or "auto", not {spread!r}.')
        if spread is not None and not isinstance(spread, str):
            if check_number("prior.spread", spread) <= 0:
                raise InputError(
                    f'prior.spread is an SD, so it must be above 0, or "auto"; got {spread:g}. For '
                    "one effect in every region, set max_blocks = 1 in prior.partitions."
                )
            object.__setattr__(self, "spread", float(spread))
        if spread is not None and self.expected is not None:
            raise InputError(
                "prior.spread cannot be used with prior.expected, because Bean's rule is for "
                "independent effects. Remove one; prior.effect can state the prior of their mean."
            )
        default = _UNIFORM if spread is None else _DIRICHLET
        if partitions is None or partitions is _UNIFORM or partitions is _DIRICHLET:
            object.__setattr__(self, "partitions", default)
        elif spread and isinstance(partitions, Mapping) and not {"type", "alpha"} & set(partitions):
            object.__setattr__(self, "partitions", asdict(default) | dict(partitions))

    def to_dict(self) -> dict[str, Any]:
        """Return the keyword arguments that recreate this prior, as nested dicts."""
        return asdict(self, dict_factory=lambda items: {k: v for k, v in items if v is not None})

    def _refuse_others(self, used: Collection[str], endpoint: str) -> None:
        """Refuse a prior for a parameter that the endpoint's model does not have."""
        valid = ["effect", *used, "expected", "spread", "partitions"]
        stated = [part.name for part in fields(self) if getattr(self, part.name) is not None]
        if self.expected and self.expected.control is not None and "intercept" not in used:
            stated.append("expected.control")
        for name in stated:
            if name not in valid:
                raise InputError(
                    f"prior.{name} has no part in this {endpoint} model. Remove it; "
                    f"the model's priors are {', '.join(valid)}."
                )
