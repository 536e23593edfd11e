"""The generator of trials with a normal outcome at several visits, and dropout at random."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import special

from bayes_mrct.arguments import (
    as_tuple,
    check_integer,
    check_number,
    check_proportion,
    is_several,
    one_each,
)
from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.endpoint import Repeated
from bayes_mrct.endpoints.repeated.model import REPEATED, RepeatedModel
from bayes_mrct.endpoints.repeated.visits import MOST_VISITS
from bayes_mrct.errors import InputError
from bayes_mrct.likelihoods import Design
from bayes_mrct.simulation.generators.base import ByRegion, Fitted, Patients, Trials


@dataclass(frozen=True, kw_only=True)
class RepeatedTrials(Trials, name="repeated", endpoint=Repeated, family=REPEATED):
    """A generator of trials with a normal outcome at several visits, from which patients drop out.

    The treatment effect grows in proportion to the visit's number, and ``effects`` is its size at
    ``at``. The common arguments are those of :class:`ContinuousTrials`.

    Parameters
    ----------
    visits
        Their number. They are called 1, 2 and so on.
    at
        The visit of interest, or several to average; by default, the last.
    control_mean
        The control arm's mean at every visit, by region.
    sd
        The residual SD: one number, or one for each visit.
    correlation
        That between neighbouring visits, which falls with the lag as in AR(1); or the whole matrix.
    dropout
        The expected share of patients who leave before the last visit, by region. Everyone attends
        the first visit, and the same share leaves after each.
    dropout_odds_ratio
        How much the odds of leaving rise if the latest outcome is worse by one SD. Dropout is then
        at random, and with 1 it is completely at random.
    covariance
        The structure with which the trials are analysed.

    Examples
    --------
    >>> trials = RepeatedTrials(sizes=[4000, 2000], effects=2, sd=5, dropout=0.3, better="higher")
    >>> trial, endpoint = trials.draw(seed=1)
    >>> (trial.data.groupby("visit").size() / 6000).round(1).to_dict()
    {1: 1.0, 2: 0.9, 3: 0.8, 4: 0.7}
    """

    visits: int = 4
    at: int | Sequence[int] | None = None
    control_mean: ByRegion = 0.0
    sd: float | Sequence[float]
    correlation: float | Sequence[Sequence[float]] = 0.6
    dropout: ByRegion = 0.0
    dropout_odds_ratio: float = 2.0
    covariance: str = "unstructured"

    _measure = "difference"
    _columns = ("visit", "outcome")

    def __post_init__(self) -> None:
        super().__post_init__()
        visits = check_integer("visits", self.visits, 2, MOST_VISITS)
        if self.at is not None:
            self._set("at", tuple(check_integer("at", x, 1, visits) for x in as_tuple(self.at)))
        self._check_by_region("control_mean")
        self._check_by_region("dropout")
        for share in as_tuple(self.dropout):
            check_proportion("dropout", share, zero=True)
        ratio = check_number("dropout_odds_ratio", self.dropout_odds_ratio, 1e-3, 1e3)
        self._set("dropout_odds_ratio", ratio)
        sds = one_each("sd", self.sd, visits, "visit")
        sds = [check_number("sd", sd, above=0) for sd in sds]
        self._set("sd", tuple(sds) if is_several(self.sd) else sds[0])
        self._set("correlation", _checked_correlation(self.correlation, visits))
        self._endpoint()  # The endpoint checks the covariance and `at`.

    def _outcomes(
        self, rng: np.random.Generator, design: Design, shift: Array | float, effect: Array
    ) -> Patients:
        number, sd = np.arange(1, self.visits + 1), np.asarray(self.sd)
        noise = sd * (rng.standard_normal((len(effect), self.visits)) @ self._root.T)
        change = noise + np.outer(effect, number / np.mean(self._at)) + np.reshape(shift, (-1, 1))
        risk = -self._scale.sign * np.log(self.dropout_odds_ratio) * change / sd
        stays = np.ones(change.shape, bool)
        rate = 1 - (1 - np.zeros(len(self.sizes)) - self.dropout) ** (1 / (self.visits - 1))
        for visit in range(1, self.visits):
            here = np.flatnonzero(stays[:, visit - 1])
            chance = _chances(risk[here, visit - 1], design.region[here], rate)
            stays[here[rng.random(len(here)) < chance], visit:] = False
        outcome = change + np.reshape(self._by_patient(self.control_mean), (-1, 1))
        return Patients(design, {"outcome": np.where(stays, outcome, np.nan)})

    def _table(self, patients: Patients) -> pd.DataFrame:
        outcome = patients.outcomes["outcome"]
        patient, visit = np.nonzero(~np.isnan(outcome))
        table = super()._table(Patients(patients.design, {})).take(patient).reset_index(drop=True)
        return table.assign(visit=visit + 1, outcome=outcome[patient, visit])

    def _endpoint(self, patients: Patients | None = None) -> Repeated:
        arguments = self._endpoint_arguments
        return Repeated("outcome", "visit", self._at, covariance=self.covariance, **arguments)

    @classmethod
    def _from_fit(cls, fit: Fitted, model: RepeatedModel) -> Self:
        mmrm, sizes = model.data.mmrm, model.data.design.totals()
        covariance, series = mmrm.reml.covariance, mmrm.series
        sd = np.sqrt(np.diag(covariance))
        # Means that no patient informs are drawn from a flat prior, so only the others count.
        counts = series.counts.reshape(-1, 2, len(sd))
        control = fit.draws["visit_mean"].mean(axis=0)
        number = np.arange(1, len(sd) + 1)
        control[:, 1] -= np.outer(fit.effects, number / (mmrm.at @ number))
        return cls(
            **fit.arguments(sizes),
            visits=len(sd),
            at=number[mmrm.at > 0].tolist(),
            control_mean=(counts * control).sum(axis=(1, 2)) / counts.sum(axis=(1, 2)),
            sd=sd.tolist(),
            correlation=(covariance / np.outer(sd, sd)).tolist(),
            dropout=1 - np.maximum(counts[..., -1].sum(axis=1), 0.5) / sizes.sum(axis=1),
            covariance=mmrm.reml.structure.name,
        )

    @property
    def _at(self) -> tuple[int, ...]:
        return as_tuple(self.visits if self.at is None else self.at)

    @cached_property
    def _root(self) -> Array:
        if isinstance(self.correlation, float):
            lag = np.abs(np.subtract.outer(np.arange(self.visits), np.arange(self.visits)))
            return np.linalg.cholesky(self.correlation**lag)
        return np.linalg.cholesky(np.array(self.correlation))


def _checked_correlation(given: Any, visits: int) -> Any:
    if not is_several(given):
        return check_number("correlation", given, -1, 1)
    rows = [tuple(check_number("correlation", x) for x in as_tuple(row)) for row in given]
    if {len(rows), *map(len, rows)} == {visits}:
        matrix = np.array(rows)
        symmetric = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
        if symmetric and np.linalg.eigvalsh(matrix)[0] > 1e-10:
            return tuple(rows)
    raise InputError(
        f"correlation must be one number, or a positive definite {visits} by {visits} matrix that "
        "is symmetric and has ones on its diagonal."
    )


def _chances(risk: Array, region: Array, rate: Array) -> Array:
    """Logistic chances whose mean in each region is its rate. Only what was observed sets them."""
    wanted = rate * np.bincount(region, minlength=len(rate))
    intercept = np.zeros(len(rate))
    for halving in range(25):
        expected = np.bincount(region, special.expit(intercept[region] + risk), len(rate))
        intercept += np.sign(wanted - expected) * 64 / 2**halving
    return special.expit(intercept[region] + risk) * (rate[region] > 0)
