"""What the endpoints with patient rows have in common."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayes_mrct.arguments import as_tuple, check_column, check_flag
from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates, EventCodes, Rows, Trial, cells
from bayes_mrct.errors import InputError, Unsupported
from bayes_mrct.estimators import fixed
from bayes_mrct.estimators.fixed import FLAT, UNBOUNDED, FixedEffects
from bayes_mrct.estimators.primary import Primary
from bayes_mrct.inference import Variables
from bayes_mrct.inference.solver import Solutions, Solver
from bayes_mrct.likelihoods import Design, Likelihood, ParameterPriors
from bayes_mrct.likelihoods.stacking import stack
from bayes_mrct.model.averaging import LikelihoodModel
from bayes_mrct.model.classical import PatientModel
from bayes_mrct.model.contract import NO_WEIGHT, Endpoint, Model
from bayes_mrct.model.imputation import imputed_model
from bayes_mrct.model.prior_draws import draw_parameters, parameter_terms
from bayes_mrct.model.records import Description, Observed
from bayes_mrct.model.strata import Strata, check_arms, read_factors, with_indicators
from bayes_mrct.posterior import EffectScale
from bayes_mrct.priors import Gamma, Normal, Prior
from bayes_mrct.priors.rules import Resolver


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

    def _unadjusted(
        self, trial: Trial, columns: Sequence[str], modifiers: Sequence[str], repeated: bool = False
    ) -> "Reading":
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
    ) -> "Reading":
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
        own = [rows.resolve(column) for column in columns]
        if len(set(own)) < len(own):
            raise InputError(f"The endpoint names one column, {own[0]!r}, for two purposes.")
        for name in ("covariates", "strata"):
            for column in getattr(self, name):
                if rows.resolve(column) in own:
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
                more = with_indicators(covariates, strata.inner, design, centred)
                strata = replace(strata, n_indicators=len(more.names) - len(covariates.names))
                covariates, design = more, replace(design, covariates=more.matrix)
        return Reading(rows, covariates, design, self._scale, arms, anchored, centred, strata)

    def _inner_strata(self, trial: Trial) -> list[str]:
        """The strata but for the region's own column, in which "NA" is a label."""
        region = cells.fold(trial.options["region"]) if self.strata else None
        return [name for name in self.strata if cells.fold(name) != region]


@dataclass(frozen=True)
class Reading:
    """A trial's rows as an endpoint has read them."""

    rows: Rows
    covariates: Covariates
    design: Design
    scale: EffectScale
    arms: tuple[str, str]
    anchored: bool
    centred: bool
    strata: Strata

    @property
    def compared(self) -> Array:
        """Which rows are in a region that has both arms."""
        return self.design.totals().min(axis=1)[self.design.region] > 0

    def weighted(self, patients: Array) -> "Reading":
        """For rows that stand for several patients: centre and scale the covariates by patient."""
        own = self.covariates
        raw = own.matrix + self.centred * own.means
        means = patients @ raw / patients.sum()
        sds = np.sqrt(patients @ (raw - means) ** 2 / (patients.sum() - 1))
        covariates = replace(own, matrix=raw - self.centred * means, means=means, sds=sds)
        design = replace(self.design, covariates=covariates.matrix)
        return replace(self, covariates=covariates, design=design)

    def anchor(self, sizes: Array) -> Array:
        """Where each region's baseline prior applies, given its size in each arm."""
        return self.anchored * sizes[:, 1] / sizes.sum(axis=1)

    def model_arguments(
        self,
        model: str,
        resolver: Resolver,
        sizes: Array,
        *,
        patients: bool = True,
        dims: dict[str, tuple[str, ...]],
        coords: dict[str, list[Any]] | None = None,
    ) -> dict[str, Any]:
        """The arguments that every regression model takes; ``sizes`` is by region and arm."""
        names, regions, totals = self.covariates.names, self.rows.regions, sizes.sum(axis=1)
        # A region with one arm has no comparison to add; its weight only keeps means defined.
        weights = totals * np.where(sizes.all(axis=1), 1.0, NO_WEIGHT)
        if names:
            centred = " (centred)" if self.centred else ""
            model += f", adjusted for {', '.join(dict.fromkeys(self.covariates.sources))}{centred}"
        if self.strata.inner and self.strata.stratifies:
            model += f", stratified by {', '.join(factor.name for factor in self.strata.inner)}"
        description = Description(
            model=f"{model}." + ("" if patients else " Regions are weighted by their exposure."),
            scale=self.scale,
            regions=regions,
            sizes=tuple(int(total) for total in totals) if patients else None,
            shares=tuple((weights / weights.sum()).tolist()),
            arms=self.arms,
            covariates=names,
            priors=resolver.account | {"partitions": str(resolver.prior.partitions)},
        )
        return {
            "description": description,
            "prior": resolver.prior,
            "counts": self.rows.counts,
            "warnings": (*self.rows.warnings, *resolver.warnings),
            "dims": {"effect": ("region",), "covariate_effect": ("covariate",), **dims},
            "coords": {"region": list(regions), "covariate": list(names), **(coords or {})},
            "design": self.design,
            "rows": self.rows,
            "strata": self.strata,
        }


@dataclass(frozen=True, kw_only=True)
class RegressionModel(PatientModel, LikelihoodModel):
    """A likelihood of patients' rows, with an effect and a baseline for each region."""

    priors: ParameterPriors

    @abstractmethod
    def likelihood_under(self, priors: ParameterPriors) -> Likelihood:
        """The data's likelihood with the given priors."""

    @abstractmethod
    def _baseline(self, draws: Variables, rng: np.random.Generator) -> Variables:
        """Named draws of the parameters other than effects and covariates, from the raw ones."""

    @abstractmethod
    def _flat_priors(self) -> ParameterPriors:
        """Priors so wide that the posterior mode is the maximum likelihood estimate."""

    @cached_property
    def likelihood(self) -> Likelihood:
        return self.likelihood_under(self.priors)

    @property
    def effect_prior(self) -> Normal:
        return self.priors.effect

    def with_effect_prior(self, prior: Prior, effect: Normal) -> Self:
        return replace(self, prior=prior, priors=replace(self.priors, effect=effect))

    def explicit_prior(self) -> Prior:
        prior, expected = super().explicit_prior(), self.prior.expected
        by_rule = expected is not None and expected.control is not None
        return replace(prior, intercept=self.priors.intercept) if by_rule else prior

    def observed(self) -> Observed:
        n_regions, flat = self.design.n_regions, self._flat_priors()
        labels = np.stack([np.zeros(n_regions, dtype=int), np.arange(n_regions)])
        solutions = Solver(self.likelihood_under(flat)).solve(labels)
        estimate = np.r_[solutions.mode.effect[0, 0], solutions.mode.effect[1]]
        variance = np.diagonal(solutions.covariance, axis1=1, axis2=2) / solutions.noise[:, None]
        se = np.sqrt(np.r_[variance[0, 0], variance[1]])
        exists = se < UNBOUNDED * flat.effect.sd
        se = se * np.repeat(self._se_factors(solutions), [1, n_regions])
        exists &= np.isfinite(se)
        return Observed(np.where(exists, estimate, np.nan), np.where(exists, se, np.nan))

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        return draw_parameters(self.priors, labels, rng, effect, self.intervals)

    def log_prior(self, draws: Variables) -> Variables:
        return parameter_terms(self.priors, self.prior.partitions, draws)

    def _se_factors(self, solutions: Solutions) -> Array:
        """The residual SD under one common effect and under separate ones, if there is any."""
        return np.ones(2)

    def _widened(self, width: float = FLAT, **changes: Any) -> ParameterPriors:
        """Flat priors for the effect and the covariates, with the given ones for the rest."""
        sizes, spreads = self.design.totals(), self.design.covariates.std(axis=0)
        return replace(
            self.priors,
            effect=Normal(0, width),
            covariates=tuple(Normal(0, width / spread) for spread in spreads),
            anchor=sizes[:, 1] / sizes.sum(axis=1),
            **changes,
        )

    def _intercept(self, draws: Variables) -> Array:
        """Draws of the control arm's intercept, from those at the anchor."""
        return draws["local"] - self.priors.anchor * draws["effect"]

    def _parameters(self, raw: Variables, rng: np.random.Generator) -> Variables:
        count = len(self.priors.covariates)
        coefficients = {"covariate_effect": raw["shared"][:, :count]} if count else {}
        return coefficients | self._baseline(raw, rng)

    def _linear_predictor(self, draws: Variables, rows: Array) -> Array:
        """Some rows' linear predictor in each draw, for a model with intercepts."""
        region, treated = self.design.region[rows], self.design.treated[rows]
        linear = draws["intercept"][:, region] + draws["effect"][:, region] * treated
        if "covariate_effect" in draws:
            linear += draws["covariate_effect"] @ self.design.covariates[rows].T
        return linear


@dataclass(frozen=True, kw_only=True)
class LikelihoodRegression(RegressionModel):
    """A regression whose fixed effects are the maximum of its own likelihood."""

    @abstractmethod
    def _of_rows(self, design: Design, keep: Array | slice) -> Self:
        """The model of some of its rows, whose design is given."""

    @property
    def _model_name(self) -> str:
        """The model as a protocol would name it."""
        return "Regression model"

    def primary(self) -> Primary:
        fit = self._maximised(self.strata.protocol_design(self.design), slice(None))
        return Primary.of(self.strata.protocol_account(self._model_name), fit)

    def fixed_effects(self) -> FixedEffects:
        return self._maximised(self.design, slice(None))

    @classmethod
    def batch_fixed_effects(cls, models: Sequence[Self]) -> FixedEffects:
        if models[0].likelihood.n_shared:
            return super().batch_fixed_effects(models)
        flat = models[0]._flat_priors()
        return fixed.maximum_likelihood(stack([one.likelihood_under(flat) for one in models]))

    def _maximised(self, design: Design, keep: Array | slice) -> FixedEffects:
        # Flat priors make the centring immaterial to the estimates, but not to the search for them.
        design = replace(design, covariates=design.covariates - design.covariates.mean(axis=0))
        part = self._of_rows(design, keep)
        return fixed.maximum_likelihood(part.likelihood_under(part._flat_priors()))


def margin_as_difference(difference: float, basis: str) -> float:
    """Refuse a ratio margin that, at the control arm's risk or survival, is no difference."""
    if difference == 0:
        raise InputError(
            f"The non-inferiority margin is a ratio, and the control arm's {basis} is 0 or 1 "
            "throughout, so it stands for no difference at all. Check the coding of events."
        )
    return float(difference)


def flat_gamma(mean: float) -> Gamma:
    """A gamma prior that stands for none at all."""
    return Gamma(1e-10, 1e-10 / mean)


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
