"""Events over an exposure, by Poisson or negative binomial regression."""

import math
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Self

import numpy as np
from scipy import special

from bayes_mrct.arguments import check_choice, check_column, check_columns
from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates, Trial
from bayes_mrct.data.guards import lookalikes, overlap
from bayes_mrct.errors import DataWarning, InputError
from bayes_mrct.inference import Average, Variables
from bayes_mrct.likelihoods import Design, Likelihood, ParameterPriors
from bayes_mrct.likelihoods.events import count_likelihood
from bayes_mrct.model.records import OutcomeDistribution, Subgroup
from bayes_mrct.model.regression import LikelihoodRegression, Regression, whole_numbers
from bayes_mrct.model.results import Extras
from bayes_mrct.model.standardised import standardise, standardised_dims
from bayes_mrct.priors import Normal, Prior
from bayes_mrct.priors.rules import INTERCEPT_SD, Resolver

if TYPE_CHECKING:
    import pymc as pm

#: The default prior of the log dispersion: 95% of it lies between dispersions of 0.02 and 7.
_DISPERSION = Normal(-1.0, 1.5)


@dataclass(frozen=True)
class Count(Regression):
    """A count of events, such as exacerbations or adverse events, whose effect is a rate ratio.

    A fit has the table ``"standardised"``: each arm's rate, the rate difference and the rate ratio.

    Parameters
    ----------
    events
        The column of counts: one patient a row or, for Poisson, one region and arm a row.
    exposure
        The column of time at risk. Without it every row counts as one unit.
    dispersion
        ``"poisson"``, or ``"negative-binomial"`` with one dispersion for the whole trial.
    better
        ``"lower"``, unless the events are good ones.
    covariates, categorical, center, strata, noninferiority, equivalence
        As for :class:`Continuous`.

    References
    ----------
    Bean (2022), *Bayesian Multi-Regional Clinical Trials Using Model Averaging*, whose
    method is applied here to a log-linear model.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayes_mrct as mrct
    >>> data = {"region": list("AABB"), "arm": [0, 1] * 2, "n": [80, 40, 90, 45], "years": [99] * 4}
    >>> trial = mrct.Trial(pd.DataFrame(data), "region", "arm", control=0)
    >>> fit = mrct.fit(trial, mrct.Count("n", "years"))
    >>> print(f"Rate ratio {fit.summary().loc['Overall', 'estimate']:.2f}")
    Rate ratio 0.50
    """

    events: str
    exposure: str | None = None
    _: KW_ONLY
    dispersion: str = "poisson"
    better: str | None = "lower"

    _measure = "rate_ratio"

    def __post_init__(self) -> None:
        check_column("events", self.events)
        check_columns(self, ("exposure",))
        check_choice("dispersion", self.dispersion, ("poisson", "negative-binomial"))
        super().__post_init__()

    def _model(self, trial: Trial, prior: Prior) -> "CountModel":
        poisson = self.dispersion == "poisson"
        name = "Poisson" if poisson else "Negative binomial"
        prior._refuse_others(["intercept", "covariate", *["dispersion"] * (not poisson)], name)
        resolver = Resolver(prior)
        columns = [self.events, *([self.exposure] if self.exposure else [])]
        reading = self._read(trial, columns, anchored=not resolver.states_intercept)
        rows, design = reading.rows, reading.design
        events, exposure = whole_numbers(rows, self.events, 0), np.ones(len(rows))
        if self.exposure is not None:
            exposure = rows.numeric(self.exposure)
            remedy = "Correct it, or leave out patients who were never at risk."
            remedy += " If it is a logarithm, give the time at risk itself."
            rows.refuse(exposure <= 0, self.exposure, "zero or negative exposure", remedy)
            lookalikes.warn_of_logarithm(rows.column(self.exposure), exposure, "time at risk")
        where = f"{trial.source}, column {self.events!r}"
        if not events.any():
            raise InputError(f"{where}: there are no events at all. Check it, and `where`.")
        # A table has one row for each arm of each country, however the countries are pooled.
        patients = bool(np.bincount(2 * rows.unpooled + design.treated).max() > 1)
        overlap.check_counts(rows, [*columns, *self.covariates], events, None)
        if not patients:
            overlap.check_total(rows, self.events, events, "events")
            rows.count_patients(None)
        if patients and np.median(design.totals()) < 30 and events.mean() > 10:
            rows.warnings.append(
                DataWarning(
                    f"{where} has few rows with many events each. Each row was taken for a patient "
                    "in weighting the regions; if the rows are totals, such as by site, add them "
                    "up to one row for each region and arm, and check that no row is a copy."
                )
            )
        if not patients and not poisson:
            raise InputError(
                f"{where}: totals by region and arm say nothing of the dispersion between "
                "patients. Give one row for each patient, or use dispersion = 'poisson'."
            )
        if patients and poisson:
            rows.warnings += _overdispersion(design, events, exposure)
        sizes = design.totals(None if patients else exposure)
        rate, anchor = events.sum() / exposure.sum(), reading.anchor(sizes)
        priors = count_priors(resolver, rate, reading.covariates, anchor, poisson)
        per = f" per unit of {self.exposure}" if self.exposure else ""
        arguments = reading.model_arguments(
            f"{name} model for {self.events}{per} ({events.sum():,.0f} events), with an intercept "
            "for each region",
            resolver,
            sizes,
            patients=patients,
            dims={"intercept": ("region",), "dispersion": (), **standardised_dims("rate")},
        )
        return CountModel(
            **arguments, priors=priors, name=self.events, events=events, exposure=exposure
        )


def count_priors(
    resolver: Resolver, rate: float, covariates: Covariates, anchor: Array, poisson: bool
) -> ParameterPriors:
    """Settle a count model's priors, given the crude rate."""
    stated = resolver.prior.dispersion
    return ParameterPriors(
        effect=resolver.effect("rate_ratio"),
        intercept=resolver.intercept(Normal(math.log(rate), INTERCEPT_SD)),
        covariates=tuple(resolver.covariates(covariates)),
        dispersion=None if poisson else resolver.normal("log dispersion", stated, _DISPERSION),
        anchor=anchor,
    )


def _overdispersion(design: Design, events: Array, exposure: Array) -> list[DataWarning]:
    """Warn where counts vary more than a Poisson model allows, by Dean and Lawless's score test."""
    mean, x = exposure.copy(), design.covariates - design.covariates.mean(axis=0)
    x = x / x.std(axis=0)
    # Alternate exact updates of the cells' rates with damped Newton steps in the coefficients.
    observed = design.totals(events)
    for _ in range(25 if x.shape[1] else 1):
        before = mean
        if x.shape[1]:
            information = (x.T * mean) @ x + np.eye(x.shape[1])
            step = np.linalg.solve(information, x.T @ (events - mean * events.sum() / mean.sum()))
            mean = mean * np.exp(x @ step / max(1.0, 2 * np.abs(step).max()))
        rates = observed / np.maximum(design.totals(mean), 1e-300)
        mean = mean * rates.ravel()[design.cell]
        if np.abs(mean - before).max() <= 1e-6 * mean.mean():
            break
    excess = ((events - mean) ** 2 - events).sum()
    inflation = 1 + excess / mean.sum()
    if excess / np.sqrt(2 * mean @ mean) < 3 or inflation < 1.2:
        return []
    return [
        DataWarning(
            f"The counts vary {inflation:.1f} times as much as a Poisson model allows, so its "
            "intervals are too narrow and regions look more different than they are. "
            "Use dispersion = 'negative-binomial'."
        )
    ]


@dataclass(frozen=True, kw_only=True)
class CountModel(LikelihoodRegression):
    """The log-linear model; it is negative binomial if its priors have a dispersion."""

    name: str = ""
    events: Array
    exposure: Array

    def likelihood_under(self, priors: ParameterPriors) -> Likelihood:
        return count_likelihood(self.design, self.events, self.exposure, priors)

    def pymc_model(self, labels: Array) -> "pm.Model":
        from bayes_mrct.endpoints.count.builder import build

        return build(self.coords, labels, self.design, self.priors, self.events, self.exposure)

    def extras(self, average: Average, draws: Variables) -> Extras:
        return standardise("rate", np.exp, self.description, self.design, self.exposure, draws)

    @property
    def _model_name(self) -> str:
        return "Negative binomial model" if self.priors.dispersion else "Poisson model"

    @property
    def fixed_effects_account(self) -> str:
        return self._account_of(f"{self._model_name} with an intercept for each region")

    def arm_summary(self) -> dict[str, Array]:
        return self._rate_summary(self.events, self.exposure)

    def subgroup(self, keep: Array) -> Subgroup:
        return self._subgroup(keep, self._maximised, self.events)

    def outcome_distribution(self) -> OutcomeDistribution:
        return OutcomeDistribution(
            self.name,
            self.design,
            self.events,
            True,
            self._simulate,
            variable="events",
            constants={"exposure": self.exposure},
            log_density=self._log_density,
            statistic="Rate",
            size=self.exposure,
            has_shape=self.description.sizes is not None,
        )

    def _log_density(self, draws: Variables, rows: Array) -> Array:
        events = self.events[rows]
        log_mean = np.log(self.exposure[rows]) + self._linear_predictor(draws, rows)
        if "dispersion" not in draws:
            return events * log_mean - np.exp(log_mean) - special.gammaln(events + 1)
        shape, (counts, place) = 1 / draws["dispersion"][:, None], np.unique_inverse(events)
        ways = -special.betaln(counts + 1, shape) - np.log(counts + shape)
        log_odds = log_mean - np.log(shape)
        return ways[:, place] + events * log_odds - (events + shape) * np.logaddexp(0, log_odds)

    def _simulate(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        mean = self.exposure[rows] * np.exp(self._linear_predictor(draws, rows))
        if "dispersion" in draws:
            dispersion = draws["dispersion"][:, None]
            mean = rng.gamma(1 / dispersion, mean * dispersion)
        return rng.poisson(np.minimum(mean, 1e12))

    def _of_rows(self, design: Design, keep: Array | slice) -> Self:
        return replace(self, design=design, events=self.events[keep], exposure=self.exposure[keep])

    def _baseline(self, draws: Variables, rng: np.random.Generator) -> Variables:
        variables = {"intercept": self._intercept(draws)}
        if self.priors.dispersion is not None:
            variables["dispersion"] = np.exp(draws["shared"][:, -1])
        return variables

    def _flat_priors(self) -> ParameterPriors:
        # The dispersion keeps a finite prior, since its own estimate may be zero.
        dispersion = self.priors.dispersion and Normal(0, 10)
        return self._widened(intercept=Normal(0, 1e4), dispersion=dispersion)
