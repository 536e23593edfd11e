"""What the endpoints with patient rows have in common."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from bayes_mrct.arguments import as_tuple, check_column, check_flag
from bayes_mrct.arrays import Array
from bayes_mrct.data import EventCodes, Rows, Trial, cells
from bayes_mrct.errors import InputError, Unsupported
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.contract import Model
from bayes_mrct.model.endpoint import Endpoint
from bayes_mrct.model.imputation import imputed_model
from bayes_mrct.model.reading import Reading
from bayes_mrct.model.strata import Strata, check_arms, read_factors, with_indicators
from bayes_mrct.posterior import EffectScale
from bayes_mrct.priors import Prior


@dataclass(frozen=True, kw_only=True)
class Regression(Endpoint):
    """An endpoint that compares arms within regions, and may adjust for covariates."""

    better: str | None = None
    covariates: Sequence[str] = ()
    categorical: Sequence[str] = ()
    center: bool = True
    strata: Sequence[str] = ()
    noninferiority: float | None = None
    equivalence: float | None = None

    _measure: ClassVar[str]
    #: The arguments that list columns to adjust for.
    _adjusting: ClassVar[tuple[str, ...]] = ("covariates", "categorical", "strata")

    def __post_init__(self) -> None:
        for name in ("covariates", "categorical", "strata"):
            object.__setattr__(self, name, as_tuple(getattr(self, name)))
            for column in getattr(self, name):
                check_column(f"Each of {name}", column)
        check_flag("center", self.center)
        object.__setattr__(self, "noninferiority", self._scale.noninferiority)
        object.__setattr__(self, "equivalence", self._scale.equivalence)

    @property
    def _scale(self) -> EffectScale:
        return EffectScale(self._measure, self.better or "", self.noninferiority, self.equivalence)

    @property
    def _strata_as_covariates(self) -> bool:
        """Whether the strata are categorical covariates. If not, the model stratifies by them."""
        return True

    @property
    def _covariate_columns(self) -> tuple[Sequence[str], Sequence[str]]:
        return self.covariates, self.categorical

    @property
    def _codes(self) -> EventCodes | None:
        """For a yes-or-no outcome, its coding, which decides the rows whose outcome is known."""
        return None

    def _imputed_model(self, trial: Trial, prior: Prior) -> Model:
        return imputed_model(trial, prior, self._model)

    def _without_columns(self, is_dropped: Callable[[str], bool]) -> Self:
        kept: dict[str, Any] = {
            name: [column for column in getattr(self, name) if not is_dropped(column)]
            for name in self._adjusting
        }
        return replace(self, **kept)

    def _unadjusted(
        self, trial: Trial, columns: Sequence[str], modifiers: Sequence[str], repeated: bool = False
    ) -> Reading:
        """Select the rows that have the outcome and the modifiers, whatever their covariates."""
        view = trial.select([], repeated=True)
        taken = [view.resolve(column) for column in (*columns, *modifiers)]
        keys = ["region"] if trial.control is None else ["region", "arm"]
        for modifier in modifiers:
            if taken.count(view.resolve(modifier)) > 1:
                raise InputError(
                    f"The modifier {modifier!r} is named twice, or is the endpoint itself. "
                    "Remove it from modifiers."
                )
            if view.resolve(modifier) in (view.resolve(trial.options[key]) for key in keys):
                raise InputError(f"{modifier!r} gives the region or the arm, so it is no modifier.")
        plain = replace(self, covariates=(), categorical=(), strata=())
        reading = plain._read(trial, [*columns, *modifiers], anchored=False, repeated=repeated)
        if reading.design.totals().all(axis=1).sum() < 2:
            raise InputError(
                f"{reading.rows.source}: covariate shift needs at least two regions that have both "
                "arms. Check the region and arm columns, or join regions with `pooling`."
            )
        return reading

    def _read(
        self, trial: Trial, columns: Sequence[str], *, anchored: bool, repeated: bool = False
    ) -> Reading:
        """Select the rows. ``anchored`` says that the intercept's prior is the default one."""
        if trial.control is None or trial.treated is None:
            raise InputError(
                f"A {type(self).__name__.lower()} endpoint compares arms: give the trial's `arm` "
                "column and its `control` label."
            )
        if trial.options["imputation"] is not None:
            raise Unsupported(
                "This analysis cannot pool imputed copies. Choose one copy with `where`, and leave "
                "out `imputation`."
            )
        rows = trial._select(
            [*columns, *self.covariates, *self._inner_strata(trial)],
            repeated=repeated,
            outcome=self._codes,
        )
        outcomes = [rows.resolve(column) for column in columns]
        if len(set(outcomes)) < len(outcomes):
            raise InputError(f"The endpoint names one column, {outcomes[0]!r}, for two purposes.")
        for name in ("covariates", "strata"):
            for column in getattr(self, name):
                if rows.resolve(column) in outcomes:
                    raise InputError(f"{column!r} is the endpoint itself. Remove it from {name}.")
        # A default prior is about an average patient, so it needs centred covariates.
        centred = self.center or anchored
        covariates = rows.covariates(self.covariates, centred, self.categorical)
        assert rows.treated is not None
        design = Design(len(rows.regions), rows.region, rows.treated, covariates.matrix)
        arms = (trial.control, trial.treated)
        strata = Strata(covariates=tuple(self.covariates))
        if self.strata:
            factors = read_factors(rows, self.strata, trial.options["region"])
            strata = replace(strata, factors=factors, stratifies=not self._strata_as_covariates)
            check_arms(strata, rows, design)
            if not strata.stratifies:
                n_stated = len(covariates.names)
                covariates = with_indicators(covariates, strata.inner, design, centred)
                strata = replace(strata, n_indicators=len(covariates.names) - n_stated)
                design = replace(design, covariates=covariates.matrix)
        return Reading(rows, covariates, design, self._scale, arms, anchored, centred, strata)

    def _inner_strata(self, trial: Trial) -> list[str]:
        """The strata but for the region's own column, in which "NA" is a label."""
        region = cells.fold(trial.options["region"]) if self.strata else None
        return [name for name in self.strata if cells.fold(name) != region]


def margin_as_difference(difference: float, basis: str) -> float:
    """Refuse a ratio margin that, at the control arm's risk or survival, is no difference."""
    if difference == 0:
        raise InputError(
            f"The non-inferiority margin is a ratio, and the control arm's {basis} is 0 or 1 "
            "throughout, so it stands for no difference at all. Check the coding of events."
        )
    return float(difference)


def plain_values(values: Any) -> tuple[Any, ...] | None:
    """Some values of a column, such as ``event_values``, as a tuple that JSON can hold."""
    return None if values is None else tuple(cells.as_list(values))


def whole_numbers(rows: Rows, column: str, least: int) -> Array:
    """A column of counts, each at least ``least``."""
    values = rows.numeric(column)
    rows.refuse(values != np.round(values), column, "fractional counts", "Give whole numbers.")
    problem = "negative counts" if least == 0 else f"counts below {least}"
    rows.refuse(values < least, column, problem, "Correct these rows, or leave them out.")
    return values
