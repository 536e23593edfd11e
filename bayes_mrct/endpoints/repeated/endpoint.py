"""The endpoint: from a table of visits to the fitted mixed model."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from bayes_mrct.arguments import as_tuple, check_choice, check_column, is_several
from bayes_mrct.arrays import Array
from bayes_mrct.data import Trial, cells
from bayes_mrct.endpoints.repeated.classical import RepeatedData
from bayes_mrct.endpoints.repeated.mmrm.effects import Mmrm
from bayes_mrct.endpoints.repeated.model import REPEATED, SCALED_BY_CELL, RepeatedModel
from bayes_mrct.endpoints.repeated.series import Series
from bayes_mrct.endpoints.repeated.structures import STRUCTURES, Structure
from bayes_mrct.endpoints.repeated.visit_order import find_visits
from bayes_mrct.endpoints.repeated.visits import Visits, with_outcomes
from bayes_mrct.errors import DataWarning, InputError, listing
from bayes_mrct.likelihoods import Design, ParameterPriors
from bayes_mrct.model.records import NO_WEIGHT, PatientOutcomes
from bayes_mrct.model.regression import Reading, Regression
from bayes_mrct.priors import Prior
from bayes_mrct.priors.rules import Resolver


@dataclass(frozen=True)
class Repeated(Regression):
    """A continuous outcome at several visits, by the mixed model for repeated measures (MMRM).

    The table has a row for each patient and visit. A missed visit has no row, or a blank outcome,
    and is taken to be missing at random. Each region and arm has a mean at each visit, and by
    default all share one covariance matrix. The effect is the difference in means at ``at``.

    Parameters
    ----------
    outcome, visit
        Their columns. The outcome is usually the change from baseline.
    at
        The visit of interest, or a list of visits over which the effect is averaged.
    visits
        All the visits in order. It is needed for AR(1) and Toeplitz if neither the labels nor a
        column such as AVISITN give the order.
    by_visit
        Covariates that get a coefficient at each visit, as the baseline value usually does.
    covariance
        ``"unstructured"``, ``"toeplitz"``, ``"ar1"`` or ``"compound-symmetry"``. The last three
        have one variance, or one for each visit if their name begins with ``heterogeneous-``.
    variance
        ``"common"``, or ``"separate"`` to give each region and arm its own multiple of that matrix.
    better
        ``"lower"`` or ``"higher"``; required.
    covariates
        Columns to adjust for, each with one coefficient for all visits. Their values may change
        from visit to visit.
    categorical
        Those of ``covariates`` and ``by_visit`` whose numbers are codes for categories.
    center
        It has no effect here, since the means have flat priors.
    strata
        The factors that stratified the randomisation, which are categorical covariates. The
        region's own column may be listed; that changes only the comparator ``primary``.
    noninferiority, equivalence
        The margins, in the outcome's units.

    References
    ----------
    Kenward and Roger (1997), "Small sample inference for fixed effects from restricted maximum
    likelihood", *Biometrics* 53, 983-997.

    Examples
    --------
    >>> import bayes_mrct as mrct
    >>> trial = mrct.Trial(mrct.datasets.load("repeated_simulated"), "REGION", "TRTP", "Placebo")
    >>> endpoint = mrct.Repeated("CHG", "AVISIT", "Week 12", by_visit=["BASE"], better="lower")
    >>> print(f"Difference {mrct.fit(trial, endpoint).summary().loc['Overall', 'estimate']:.1f}")
    Difference -2.0
    """

    outcome: str
    visit: str
    at: Any
    _: KW_ONLY
    visits: Sequence[Any] | None = None
    by_visit: Sequence[str] = ()
    covariance: str = "unstructured"
    variance: str = "common"

    _measure = "difference"
    _adjusting = (*Regression._adjusting, "by_visit")

    def __post_init__(self) -> None:
        check_column("outcome", self.outcome)
        check_column("visit", self.visit)
        check_choice("covariance", self.covariance, STRUCTURES)
        check_choice("variance", self.variance, ("common", "separate"))
        at = _visit_names("at", self.at)
        object.__setattr__(self, "at", at if is_several(self.at) else at[0])
        if self.visits is not None:
            object.__setattr__(self, "visits", _visit_names("visits", self.visits))
        object.__setattr__(self, "by_visit", as_tuple(self.by_visit))
        for column in self.by_visit:
            check_column("Each of by_visit", column)
        super().__post_init__()

    @property
    def _covariate_columns(self) -> tuple[Sequence[str], Sequence[str]]:
        others = [name for name in self.covariates if name not in self.by_visit]
        return (*others, *self.by_visit), self.categorical

    def _model(self, trial: Trial, prior: Prior) -> RepeatedModel:
        prior._refuse_others((), "repeated-measures")
        adjusted = replace(self, covariates=self._covariate_columns[0])
        columns = [self.outcome, self.visit]
        reading = adjusted._read(
            with_outcomes(trial, self.outcome), columns, anchored=True, repeated=True
        )
        visits = Visits.of(trial, reading.rows, self.outcome, self.visit, self.visits)
        by_visit = np.array([x in self.by_visit for x in reading.covariates.sources], bool)
        mmrm = self._fitted(reading, visits, _strata_within_regions(reading), by_visit)
        terms = self._term_names(reading, visits, mmrm)
        resolver = Resolver(prior)
        effect = resolver.effect(self._measure, mmrm.residual_sd)
        resolver.account["means and covariates"] = "flat"
        design = reading.design.take(visits.first)
        patients = replace(reading, rows=visits.patients(), design=design)
        data = RepeatedData(
            **patients.patient_data,
            name=self.outcome,
            by_visit_account=self._by_visit_account,
            visits=visits,
            visit_design=reading.design,
            mmrm=mmrm,
        )
        model = patients.model(
            REPEATED if self.variance == "common" else SCALED_BY_CELL,
            data,
            ParameterPriors(effect=effect),
            text=self._account(visits, mmrm),
            resolver=resolver,
            dims={
                "visit_mean": ("region", "arm", "visit"),
                "visit_covariance": ("visit", "visit_2"),
            },
            coords={
                "covariate": terms,
                "arm": list(reading.arms),
                "visit": list(visits.names),
                "visit_2": list(visits.names),
            },
        )
        # A region without an estimate has no comparison to add, just as one with a single arm.
        compared = mmrm.contrasts.exists[: design.n_regions]
        weights = design.totals().sum(axis=1) * np.where(compared, 1.0, NO_WEIGHT)
        shares = tuple((weights / weights.sum()).tolist())
        description = replace(model.description, covariates=tuple(terms), shares=shares)
        return replace(model, description=description)

    def _patient_outcomes(
        self, trial: Trial, modifiers: Sequence[str], horizon: float | None
    ) -> PatientOutcomes:
        columns = [self.outcome, self.visit]
        plain = replace(self, by_visit=())
        reading = plain._unadjusted(with_outcomes(trial, self.outcome), columns, modifiers, True)
        visits = Visits.of(trial, reading.rows, self.outcome, self.visit, self.visits)
        # With the modifiers in the model, dropout may depend on them.
        coded = [name for name in modifiers if name in self.categorical]
        baseline = visits.patients().covariates(modifiers, categorical=coded).matrix
        by_visit = np.ones(baseline.shape[1], bool)
        mmrm = self._fitted(reading, visits, baseline[visits.patient], by_visit)
        keep = mmrm.contrasts.exists[mmrm.series.cell // 2]
        rows = visits.patients(keep)
        scale = reading.scale
        assert rows.treated is not None
        design = Design(len(rows.regions), rows.region, rows.treated, np.zeros((len(rows), 0)))
        values = mmrm.pseudo_observations(baseline)[keep]
        measure = f"difference in mean {self.outcome} {visits.when(mmrm.at)}"
        row = np.arange(len(rows))
        return PatientOutcomes(rows, design, values, row, measure, scale.sign, scale.null)

    def _fitted(self, reading: Reading, visits: Visits, covariates: Array, by_visit: Array) -> Mmrm:
        """Fit the model, and name the regions that have no estimate of their own."""
        rows = reading.rows
        design = reading.design
        names = visits.names
        column = rows.column(self.visit)
        at = np.zeros(len(names))
        places = find_visits(column, names, as_tuple(self.at), "at")
        at[places] = 1 / len(places)
        structure = Structure(self.covariance, len(names))
        if structure.is_ordered and not visits.is_ordered and len(names) > 2:
            raise InputError(
                f"{column.title}: the {STRUCTURES[self.covariance]} covariance needs the order of "
                f"the visits, which cannot be told from {listing(map(repr, names), most=30)}. List "
                "them from first to last in `visits`."
            )
        outcome = visits.wide(visits.outcome, np.nan)
        cell = design.cell[visits.first]
        series = Series(2 * design.n_regions, cell, outcome, visits.wide(covariates), by_visit)
        compared = series.counts[:, places].reshape(design.n_regions, -1).all(axis=1)
        if not compared.any():
            raise InputError(
                f"{column.title}: no region has outcomes in both arms {visits.when(at)}, so the "
                "arms cannot be compared. Check `at`, `region` and `arm`."
            )
        if len(lacking := np.array(rows.regions)[~compared & design.totals().all(axis=1)]):
            where = listing(visits.titles[place] for place in places)
            if len(places) > 1:
                where = f"one of {where}"
            rows.warnings.append(
                DataWarning(
                    f"An arm has no patient at {where} in "
                    f"{listing(lacking, most=len(lacking))}. Such a region has no estimate of its "
                    "own. The model average keeps it: it borrows its effect from the other regions "
                    "and the prior, and has no weight in the overall effect."
                )
            )
        mmrm = Mmrm.of(series, at, self.covariance)
        return mmrm.with_separate_variances() if self.variance == "separate" else mmrm

    def _term_names(self, reading: Reading, visits: Visits, mmrm: Mmrm) -> list[str]:
        """The names of the covariates' coefficients, each of which must have an estimate."""
        covariate, applies = mmrm.series.terms
        names = reading.covariates.names
        terms = [
            names[place] if where.all() else f"{names[place]} at {visits.titles[where.argmax()]}"
            for place, where in zip(covariate, applies.T, strict=True)
        ]
        if len(lost := np.array(terms)[~mmrm.contrasts.exists[mmrm.n_regions :]]):
            raise InputError(
                f"{reading.rows.source}: the effect of {listing(lost)} cannot be told from the "
                "visits' means and the other covariates. Move that covariate from `by_visit` to "
                "`covariates`, join its rare levels, or leave it out."
            )
        return terms

    @property
    def _by_visit_account(self) -> str:
        names = listing(self.by_visit, most=20)
        return f" The effect of {names} may differ by visit." if names else ""

    def _account(self, visits: Visits, mmrm: Mmrm) -> str:
        scaled = ", with a scale for each region and arm" if self.variance == "separate" else ""
        return (
            f"Mixed model for repeated measures of {self.outcome}. Each region and arm has "
            f"a mean at each of {len(visits.names)} visits.{self._by_visit_account} The "
            f"covariance is {STRUCTURES[self.covariance]}{scaled} (REML, with Kenward-Roger "
            f"errors). The treatment effect is the difference {visits.when(mmrm.at)}"
        )


def _strata_within_regions(reading: Reading) -> Array:
    """The covariates, with the strata centred in each region, since they may be its own sites."""
    x = reading.covariates.matrix.copy()
    region = reading.design.region
    for column in x.T[x.shape[1] - reading.strata.n_indicators :]:
        column -= (np.bincount(region, column) / np.bincount(region))[region]
    return x


def _visit_names(key: str, given: Any) -> tuple[Any, ...]:
    """One or several visits, as values that JSON can hold."""
    names = tuple(cells.as_list(given))
    if not names or not all(type(name) in (str, int, float) and name != "" for name in names):
        raise InputError(f'{key} must name visits, as in "Week 24" or [12, 24]; got {given!r}.')
    return names
