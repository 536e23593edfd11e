"""An outcome with ordered levels, by proportional odds regression."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from scipy import special

from bayes_mrct.arguments import check_column
from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows, Trial, cells
from bayes_mrct.endpoints.ordinal.checks import odds_by_cut, proportional_odds
from bayes_mrct.endpoints.ordinal.cumulative_odds import CumulativeOdds, cumulative_odds
from bayes_mrct.endpoints.ordinal.likelihood import OrdinalPriors, crude_cuts, ordinal_likelihood
from bayes_mrct.errors import ConvergenceError, InputError, listing
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Design, Likelihood, ParameterPriors
from bayes_mrct.model.prior_draws import draw_normals, log_normals
from bayes_mrct.model.records import Check, OutcomeDistribution, Subgroup
from bayes_mrct.model.regression import LikelihoodRegression, Regression, plain_values
from bayes_mrct.model.results import Extras
from bayes_mrct.model.small_regions import odds_ratio_warnings
from bayes_mrct.priors import Normal, Prior
from bayes_mrct.priors.rules import INTERCEPT_SD, Resolver

if TYPE_CHECKING:
    import pymc as pm

_MOST_LEVELS = 30
#: The default prior SD of the logarithm of a gap between cut points, about the crude gap.
_GAP_SD = 1.5


@dataclass(frozen=True)
class Ordinal(Regression):
    """An outcome with ordered levels, whose effect is the odds ratio of a higher level.

    The cut points are common to all regions, and each region has a shift of its own. A fit checks
    that the odds are proportional, and its table ``"cumulative_odds"`` has the observed odds ratio
    at each cut point.

    Parameters
    ----------
    outcome
        The column of levels, with one patient a row.
    levels
        The levels from low to high. Numbers need none, and are then taken in their own order.
    better
        ``"higher"`` if the higher levels are the good ones, or ``"lower"``; required.
    covariates, categorical, center, strata, equivalence
        As for :class:`Continuous`.
    noninferiority
        The non-inferiority margin, as an odds ratio.

    References
    ----------
    McCullagh (1980), "Regression models for ordinal data", *JRSS B* 42, 109-142. The check is that
    of Brant (1990), *Biometrics* 46, 1171-1178.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trials = mrct.simulation.OrdinalTrials(
    ...     sizes=[3000, 2000], control_shares=[0.3, 0.4, 0.3], ratios=2, better="higher"
    ... )
    >>> fit = mrct.fit(trials.draw(seed=1)[0], mrct.Ordinal("outcome", better="higher"))
    >>> print(f"Odds ratio {fit.summary().loc['Overall', 'estimate']:.0f}")
    Odds ratio 2
    """

    outcome: str
    _: KW_ONLY
    levels: Sequence[Any] | None = None

    _measure = "odds_ratio"

    def __post_init__(self) -> None:
        check_column("outcome", self.outcome)
        object.__setattr__(self, "levels", plain_values(self.levels))
        if self.levels is not None:
            names = [cells.fold(cells.label(level)) for level in self.levels]
            if len(set(names)) < max(len(names), 3):
                raise InputError(
                    "levels must list three or more different values, from low to high; got "
                    f"{list(self.levels)}. For two levels, use a binary endpoint."
                )
        super().__post_init__()

    def _model(self, trial: Trial, prior: Prior) -> "OrdinalModel":
        prior._refuse_others(("intercept", "covariate", "gap"), "ordinal")
        resolver = Resolver(prior)
        reading = self._read(trial, [self.outcome], anchored=not resolver.states_intercept)
        level, names, unused = self._levels(reading.rows)
        design, counts = reading.design, np.bincount(level)
        sizes, cuts = design.totals(), crude_cuts(counts)
        median = np.abs(cuts).argmin()
        reading.rows.warnings += odds_ratio_warnings(sizes, design.totals(level > median))
        # A stated prior needs an intercept whose meaning does not depend on the data.
        centre = _centre(cuts) if reading.anchored else np.full(len(cuts), 1 / len(cuts))
        priors = OrdinalPriors(
            effect=resolver.effect("odds_ratio"),
            intercept=resolver.intercept(Normal(float(-cuts @ centre), INTERCEPT_SD)),
            covariates=tuple(resolver.covariates(reading.covariates)),
            gaps=tuple(
                resolver.normal(f"log gap at {name}", prior.gap, Normal(float(gap), _GAP_SD))
                for name, gap in zip(names[1:-1], np.log(np.diff(cuts)), strict=True)
            ),
            centre=centre,
            anchor=reading.anchor(sizes),
        )
        empty = f"; no patient is at {listing(unused)}" if unused else ""
        arguments = reading.model_arguments(
            f"Proportional odds model for a higher level of {self.outcome} ({' < '.join(names)}"
            f"{empty}), with common cut points and a shift for each region",
            resolver,
            sizes,
            dims={"intercept": ("region",), "cut_point": ("cut",)},
            coords={"cut": [f"above {name}" for name in names[:-1]]},
        )
        return OrdinalModel(**arguments, priors=priors, name=self.outcome, level=level, names=names)

    def _levels(self, rows: Rows) -> tuple[Array, tuple[str, ...], list[str]]:
        """Each row's place among the levels that occur, their names, and those of the others."""
        column, stated = rows.column(self.outcome), list(self.levels or ())
        if self.levels is None:
            try:
                values = rows.numeric(self.outcome)
            except InputError as error:
                raise InputError(
                    f"{error} If the levels are words, list them from low to high in `levels`."
                ) from None
            numbers, level = np.unique(values, return_inverse=True)
            names, unused = tuple(map(cells.label, numbers.tolist())), []
        else:
            codes, found = rows.labels(self.outcome)
            places = [column.find(value, found) for value in stated]
            order = list(dict.fromkeys(place for place in places if place is not None))
            rank = np.full(len(found), -1)
            rank[order] = np.arange(len(order))
            level, names = rank[codes], tuple(found[place] for place in order)
            remedy = "Add them to `levels` in their order, or leave these rows out with `where`."
            column.refuse(level < 0, "values that are not in `levels`", remedy)
            unused = [cells.label(x) for x, at in zip(stated, places, strict=True) if at is None]
        if len(names) < 3:
            raise InputError(
                f"{column.title} holds only {listing(names)}, and an ordinal endpoint needs three "
                "or more levels. For two levels, use a binary endpoint."
            )
        if len(names) > _MOST_LEVELS:
            raise InputError(
                f"{column.title} has {len(names):,} levels, and the limit is {_MOST_LEVELS}. Group "
                "them, or use a continuous endpoint."
            )
        return level, names, unused


def _centre(cuts: Array) -> Array:
    """Weights that favour the cut points that the data fix best."""
    variance = special.expit(cuts) * special.expit(-cuts)
    return variance / variance.sum()


@dataclass(frozen=True, kw_only=True)
class OrdinalModel(LikelihoodRegression):
    """The proportional odds model. ``level`` is each patient's place among ``names``."""

    priors: OrdinalPriors
    name: str
    level: Array
    names: tuple[str, ...]

    def likelihood_under(self, priors: ParameterPriors) -> Likelihood:
        assert isinstance(priors, OrdinalPriors)
        return ordinal_likelihood(self.design, self.level, priors)

    def pymc_model(self, labels: Array) -> "pm.Model":
        from bayes_mrct.endpoints.ordinal.builder import build

        return build(self.coords, labels, self.design, self.priors, self.level)

    @cached_property
    def _by_cut(self) -> CumulativeOdds:
        return cumulative_odds(self.design, self.level)

    def checks(self, average: Average) -> list[Check]:
        return proportional_odds(self._by_cut, self.names)

    def extras(self, average: Average, draws: Variables) -> Extras:
        return odds_by_cut(self._by_cut, self.names, self.counts_by_level.sum(axis=0))

    @cached_property
    def counts_by_level(self) -> Array:
        """The patients as ``(region, arm, level)``."""
        each = [self.design.totals(self.level == code) for code in range(len(self.names))]
        return np.stack(each, axis=-1)

    @property
    def _model_name(self) -> str:
        return "Proportional odds model"

    @property
    def fixed_effects_account(self) -> str:
        return self._account_of(f"{self._model_name} with a shift for each region")

    def arm_summary(self) -> dict[str, Array]:
        by_arm = self.analysis_set().by_arm
        return {
            f"level {name}": by_arm(self.level == code).astype(int)
            for code, name in enumerate(self.names)
        }

    def subgroup(self, keep: Array) -> Subgroup:
        return self._subgroup(keep, self._maximised)

    def outcome_distribution(self) -> OutcomeDistribution:
        arguments = self.name, self.design, self.level, True, self._simulate
        return OutcomeDistribution(
            *arguments, variable="level", log_density=self._log_density, levels=self.names
        )

    def _log_density(self, draws: Variables, rows: Array) -> Array:
        linear, level = self._linear_predictor(draws, rows), self.level[rows]
        cuts = np.pad(draws["cut_point"], ((0, 0), (1, 1)), constant_values=(-np.inf, np.inf))
        tails = np.logaddexp(0, cuts[:, level] - linear) + np.logaddexp(
            0, linear - cuts[:, level + 1]
        )
        return np.log(-np.expm1(-np.diff(cuts)))[:, level] - tails

    def draw_prior(
        self, labels: Array, rng: np.random.Generator, effect: Array | None = None
    ) -> Variables:
        gaps = np.exp(draw_normals(self.priors.gaps, labels.shape[:1], rng, 1.0))
        cuts = {"cut_point": gaps @ self.priors.cut_matrix.T}
        return super().draw_prior(labels, rng, effect) | cuts

    def log_prior(self, draws: Variables) -> Variables:
        log_gaps = np.log(np.diff(draws["cut_point"]))
        return super().log_prior(draws) | {"log_gap": log_normals(self.priors.gaps, log_gaps)}

    def _simulate(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        latent = rng.logistic(self._linear_predictor(draws, rows))
        return sum((latent > cut[:, None] for cut in draws["cut_point"].T), start=np.zeros(1, int))

    def _of_rows(self, design: Design, keep: Array | slice) -> Self:
        present, level = np.unique(self.level[keep], return_inverse=True)
        if len(present) < 2:
            raise ConvergenceError("All these patients are at one level.")
        names = tuple(self.names[code] for code in present)
        return replace(self, design=design, level=level, names=names)

    def _baseline(self, draws: Variables, rng: np.random.Generator) -> Variables:
        gaps = np.exp(draws["shared"][:, len(self.priors.covariates) :])
        return {"intercept": self._intercept(draws), "cut_point": gaps @ self.priors.cut_matrix.T}

    def _flat_priors(self) -> ParameterPriors:
        cuts = crude_cuts(np.bincount(self.level))
        gaps = tuple(Normal(float(gap), 100) for gap in np.log(np.diff(cuts)))
        return self._widened(intercept=Normal(0, 1e4), gaps=gaps, centre=_centre(cuts))
