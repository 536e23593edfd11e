"""The columns and the priors of a count of events."""

import math
from dataclasses import KW_ONLY, dataclass

import numpy as np

from bayes_mrct.arguments import check_choice, check_column, check_columns
from bayes_mrct.arrays import Array
from bayes_mrct.data import Covariates, Trial
from bayes_mrct.data.guards import lookalikes, overlap
from bayes_mrct.endpoints.count.checks import overdispersion_warnings
from bayes_mrct.endpoints.count.model import LOG_LINEAR, CountData, CountModel
from bayes_mrct.errors import DataWarning, InputError
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.regression import Regression, whole_numbers
from bayes_mrct.model.standardised import standardised_dims
from bayes_mrct.priors import Normal, Prior
from bayes_mrct.priors.rules import INTERCEPT_SD, Resolver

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

    def _model(self, trial: Trial, prior: Prior) -> CountModel:
        poisson = self.dispersion == "poisson"
        name = "Poisson" if poisson else "Negative binomial"
        allowed = ("intercept", "covariate")
        prior._refuse_others(allowed if poisson else (*allowed, "dispersion"), name)
        resolver = Resolver(prior)
        columns = [self.events, *([self.exposure] if self.exposure else [])]
        reading = self._read(trial, columns, anchored=not resolver.states_intercept)
        rows = reading.rows
        design = reading.design
        events = whole_numbers(rows, self.events, 0)
        exposure = np.ones(len(rows))
        if self.exposure is not None:
            exposure = rows.numeric(self.exposure)
            remedy = "Correct it, or leave out patients who were never at risk."
            remedy += " If it is a logarithm, give the time at risk itself."
            rows.refuse(exposure <= 0, self.exposure, "zero or negative exposure", remedy)
            lookalikes.warn_of_logarithm(rows.column(self.exposure), exposure, "time at risk")
        where = f"{trial.source}, column {self.events!r}"
        if not events.any():
            raise InputError(f"{where}: there are no events at all. Check it, and `where`.")
        patients = bool(np.bincount(rows._table_cell).max() > 1)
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
            rows.warnings += overdispersion_warnings(design, events, exposure)
        sizes = design.totals(None if patients else exposure)
        rate = events.sum() / exposure.sum()
        data = CountData(
            **reading.patient_data,
            name=self.events,
            events=events,
            exposure=exposure,
            is_poisson=poisson,
            of_patients=patients,
        )
        per_unit = f" per unit of {self.exposure}" if self.exposure else ""
        return reading.model(
            LOG_LINEAR,
            data,
            count_priors(resolver, rate, reading.covariates, reading.anchor(sizes), poisson),
            text=f"{name} model for {self.events}{per_unit} ({events.sum():,.0f} events), with an "
            "intercept for each region",
            resolver=resolver,
            sizes=sizes,
            patients=patients,
            dims={"intercept": ("region",), "dispersion": (), **standardised_dims("rate")},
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
