"""Replicates of repeated measures, and each patient's term of the likelihood."""

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.classical import RepeatedData
from bayes_mrct.endpoints.repeated.mmrm.gls import inverse_root
from bayes_mrct.endpoints.repeated.series import Series
from bayes_mrct.inference import Variables
from bayes_mrct.likelihoods import ParameterPriors
from bayes_mrct.model.contract import Model, Predictive
from bayes_mrct.model.observations import Observations, row_labels
from bayes_mrct.model.records import OutcomeDistribution
from bayes_mrct.numerics import LOG_2PI

_FLAT_PRIORS = (
    "The means and the covariance of repeated measures have flat priors. To simulate from the "
    "builder's proper ones, pass fit.pymc_model() to PyMC's sample_prior_predictive."
)


class RepeatedPredictive(Predictive):
    """The checks look at the last visit of interest, and ArviZ gets every visit."""

    model: Model[RepeatedData, ParameterPriors]

    @property
    def outcome(self) -> OutcomeDistribution:
        data = self.model.data
        seen = self._series.seen[:, data.last_visit]
        return OutcomeDistribution(
            name=f"{data.name} at {data.visits.titles[data.last_visit]}",
            design=data.design.take(seen),
            observed=self._series.outcome[seen, data.last_visit],
            is_count=False,
            simulate=self._simulate_last,
        )

    def observations(self) -> Observations:
        """A missed visit is NaN, in the data and in every replicate."""
        series = self._series
        return Observations(
            observed={"outcome": series.outcome},
            constants={"observed": series.seen.astype("i1")},
            dims=dict.fromkeys(("outcome", "observed"), ("patient", "visit")),
            coords=row_labels(self.model.description, *np.divmod(series.cell, 2), "patient"),
            simulate=self._simulate,
            log_likelihood=self._log_likelihood,
            refusals={"prior_predictive": _FLAT_PRIORS},
        )

    @property
    def _series(self) -> Series:
        return self.model.data.mmrm.series

    @property
    def _scale(self) -> Array:
        """That of each patient's SDs, as a column."""
        return self._series.cell_scale[self._series.cell, None]

    def _means(self, draws: Variables, patients: Array | slice = slice(None)) -> Array:
        """Some patients' means, as ``(draw, patient, visit)``."""
        series = self._series
        size = len(draws["effect"])
        means = draws["visit_mean"].reshape(size, series.n_cells, -1)[:, series.cell[patients]]
        slopes = draws.get("covariate_effect", np.zeros((size, 0)))
        return means + series.adjustment(slopes, patients)

    def _simulate(self, draws: Variables, rng: np.random.Generator) -> Variables:
        mean = self._means(draws)
        root = np.linalg.cholesky(draws["visit_covariance"])
        values = mean + self._scale * rng.standard_normal(mean.shape) @ root.mT
        return {"outcome": np.where(self._series.seen, values, np.nan)}

    def _log_likelihood(self, draws: Variables) -> Variables:
        patterns, pattern = self._series.patterns
        residuals = (self._series.outcome - self._means(draws)) / self._scale
        log_density = np.empty(residuals.shape[:2])
        for code, seen in enumerate(patterns):
            root = np.linalg.cholesky(draws["visit_covariance"][:, seen][..., seen])
            scores = residuals[:, pattern == code][..., seen] @ np.linalg.inv(root).mT
            log_volume = np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1, keepdims=True)
            log_density[:, pattern == code] = -0.5 * (scores**2 + LOG_2PI).sum(axis=2) - log_volume
        return {"outcome": log_density - (np.log(self._scale) * self._series.seen).sum(axis=1)}

    def _simulate_last(self, draws: Variables, rows: Array, rng: np.random.Generator) -> Array:
        """The last visit of interest given the earlier outcomes, on which dropout may depend."""
        series = self._series
        last = self.model.data.last_visit
        patients = np.flatnonzero(series.seen[:, last])[rows]
        patterns, pattern = series.patterns
        earlier = patterns & (np.arange(patterns.shape[1]) <= last)
        # This column of the triangular root turns the residuals into the visit's own innovation.
        columns = [inverse_root(x, earlier)[0][..., last] for x in draws["visit_covariance"]]
        column = np.array(columns)[:, pattern[patients]]
        residuals = np.nan_to_num(series.outcome[patients] - self._means(draws, patients))
        innovation = (column * residuals).sum(axis=-1)
        replicate = self._scale[patients, 0] * rng.standard_normal(innovation.shape)
        change = (replicate - innovation) / column[..., last]
        return series.outcome[patients, last] + change
