"""The records that a model hands to the analyses, the plots and the report."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import ClassVar

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows
from bayes_mrct.errors import Unsupported
from bayes_mrct.inference import Variables
from bayes_mrct.likelihoods import Design
from bayes_mrct.likelihoods.censoring import Censoring
from bayes_mrct.posterior import EffectScale

#: What is left of the weight of a region that is kept out of the overall effect.
NO_WEIGHT = 1e-15
_OF_IMPUTATION = (
    "If the imputation model had one common treatment effect, the imputed values make the regions "
    "look more alike than they are. A region without an effect then shows one more often than its "
    "false positive rate says. Impute with an effect for each region."
)


@dataclass(frozen=True, kw_only=True)
class Description:
    """What a result says of its model. It holds no patient's data.

    Attributes
    ----------
    model
        The model in a sentence.
    sizes
        Each region's patients, if they are known.
    shares
        Each region's weight in the overall effect.
    arms
        The labels of the control and the treated arm, if the data have arms.
    priors
        Each prior as it was resolved, in words.
    extension
        If there is an extension cohort, its patients in each region. They are among ``sizes``.
    imputations
        The number of imputed copies whose estimates were pooled, if there are any.
    """

    model: str
    scale: EffectScale
    regions: tuple[str, ...]
    sizes: tuple[int, ...] | None
    shares: tuple[float, ...]
    arms: tuple[str, str] | None = None
    covariates: tuple[str, ...] = ()
    priors: dict[str, str]
    extension: tuple[int, ...] | None = None
    imputations: int | None = None

    @property
    def caveats(self) -> tuple[str, ...]:
        """What every result must say, because the data cannot show whether it applies."""
        return () if self.imputations is None else (_OF_IMPUTATION,)

    @property
    def pools_by_patients(self) -> bool:
        """Whether the regions' observed effects are pooled by their patients, and not by precision.

        A risk difference is most precise where it must be small, so precision is a biased weight.
        """
        return self.scale.measure == "risk_difference" and self.arms is not None

    def refusal(self, what: str, otherwise: str) -> Unsupported:
        """The refusal of something that needs the endpoint's own model, with its true reason."""
        if self.imputations is None:
            return Unsupported(otherwise)
        return Unsupported(
            f"{what} is not available with `imputation`, because only the regional estimates of "
            "the imputed copies are pooled, and not their whole models. Choose one copy with "
            "`where`, and leave out `imputation`."
        )

    @property
    def patients(self) -> Array:
        """The main cohort's patients, and then all of each region's; NaN if they are not known."""
        if self.sizes is None:
            return np.full(1 + len(self.regions), np.nan)
        return np.array([sum(self.sizes) - sum(self.extension or ()), *self.sizes])


@dataclass(frozen=True)
class Check:
    """A comparison of the model with its data. ``p`` is NaN if it is not a significance test.

    Attributes
    ----------
    finding, remedy
        Whole sentences. If the check failed, the two together are the warning.
    """

    #: A fit has up to five checks, and under 5% of sound trials should fail any of them.
    LEVEL: ClassVar[float] = 0.01

    name: str
    statistic: float
    p: float
    passed: bool
    finding: str
    remedy: str


@dataclass(frozen=True)
class OutcomeDistribution:
    """The patients' outcomes. ``simulate(draws, rows, rng)`` gives new ones, ``(draw, row)``.

    Attributes
    ----------
    variable, constants
        The outcome's name in the builder, and any further values of each row that the model reads.
    log_density
        Given ``(draws, rows)``, that of each observed outcome, as ``(draw, row)``.
    statistic, size
        The name of the outcome's total over the total of ``size``, which by default counts rows.
    has_shape
        False where the mean says it all, as for a yes-or-no outcome or a table of totals.
    levels
        The names of an ordinal outcome's codes.
    censoring
        For times to an event, which ``simulate`` gives uncensored.
    """

    name: str
    design: Design
    observed: Array
    is_count: bool
    simulate: Callable[[Variables, Array, np.random.Generator], Array]
    _: KW_ONLY
    variable: str = "outcome"
    constants: Variables = field(default_factory=dict)
    log_density: Callable[[Variables, Array], Array] | None = None
    statistic: str = "Mean"
    size: Array | None = None
    has_shape: bool = True
    levels: tuple[str, ...] = ()
    censoring: Censoring | None = None


@dataclass(frozen=True)
class PatientOutcomes:
    """One value for each patient, and the terms in which to compare the arms' means.

    Attributes
    ----------
    row
        The row from which each value comes.
    sign, null
        Benefit is a difference above (+1) or below (-1) ``null``.
    horizon
        The time to which a survival time is restricted.
    """

    rows: Rows
    design: Design
    values: Array
    row: Array
    measure: str
    sign: int
    null: float
    horizon: float | None = None


@dataclass(frozen=True)
class Measurements:
    """A continuous outcome, by its column's name and its values, with centred covariates."""

    name: str
    values: Array
    rows: Rows
    design: Design
    covariate_sds: Array
    arms: tuple[str, str]
    scale: EffectScale
