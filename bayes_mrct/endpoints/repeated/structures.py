"""The covariance matrix of a patient's visits, as a function of its parameters."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array

#: Each structure's name in a sentence, from the richest structure to the simplest.
STRUCTURES = {
    "unstructured": "unstructured",
    "heterogeneous-toeplitz": "heterogeneous Toeplitz",
    "toeplitz": "Toeplitz",
    "heterogeneous-ar1": "heterogeneous AR(1)",
    "heterogeneous-compound-symmetry": "heterogeneous compound symmetry",
    "ar1": "AR(1)",
    "compound-symmetry": "compound symmetry",
}


@dataclass(frozen=True)
class Structure:
    """One of `STRUCTURES`, for a number of visits.

    The parameters of an unstructured matrix are its distinct entries. Those of the others are the
    log SDs and then the correlations, which depend only on the lag between two visits.
    """

    name: str
    visits: int

    @property
    def family(self) -> str:
        """The name, whether or not the variances are equal."""
        return self.name.removeprefix("heterogeneous-")

    @property
    def is_ordered(self) -> bool:
        """Whether the order of the visits changes the model."""
        return self.family in ("ar1", "toeplitz")

    @property
    def n_sds(self) -> int:
        """The number of distinct SDs."""
        return 1 if self.name == self.family != "unstructured" else self.visits

    @property
    def size(self) -> int:
        """The number of parameters."""
        if self.name == "unstructured":
            return self.visits * (self.visits + 1) // 2
        return self.n_sds + (self.visits - 1 if self.family == "toeplitz" else 1)

    @cached_property
    def lag(self) -> Array:
        """How many visits apart each pair of visits is."""
        return np.abs(np.subtract.outer(np.arange(self.visits), np.arange(self.visits)))

    def start(self, covariance: Array) -> Array:
        """Parameters whose matrix is positive definite and roughly the given one."""
        variance = np.diag(covariance)
        correlation = covariance / np.sqrt(np.outer(variance, variance))
        if self.name == "unstructured":
            values, vectors = np.linalg.eigh(correlation)
            correlation = (vectors * np.maximum(values, 0.02)) @ vectors.T
            matrix = correlation * np.sqrt(np.outer(variance, variance))
            return matrix[np.triu_indices(self.visits)]
        used = self.lag > 0 if self.family == "compound-symmetry" else self.lag == 1
        first = float(np.clip(correlation[used].mean(), 0.01, 0.95))
        correlations = first ** np.arange(1, self.size - self.n_sds + 1)
        return np.r_[np.log(variance if self.n_sds > 1 else variance.mean()) / 2, correlations]

    def matrix(self, parameters: Array) -> Array:
        """The covariance matrix. The parameters may have leading axes."""
        if self.name == "unstructured":
            return np.tensordot(parameters, self._entries, 1)
        of_correlation = parameters[..., self.n_sds :]
        if self.family == "ar1":
            correlation = of_correlation[..., None] ** self.lag
        else:
            correlation = np.eye(self.visits) + np.tensordot(of_correlation, self._lags, 1)
        return self._scale(parameters) * correlation

    def derivatives(self, parameters: Array) -> Array:
        """The matrix's derivative in each parameter, as ``(parameter, visit, visit)``."""
        if self.name == "unstructured":
            return self._entries
        by_correlation = self._lags
        if self.family == "ar1":
            by_correlation = (self.lag * parameters[-1] ** np.maximum(self.lag - 1, 0))[None]
        by_sd = self._sds * self.matrix(parameters)
        return np.concatenate([by_sd, self._scale(parameters) * by_correlation])

    def curvature(self, parameters: Array, weights: Array) -> Array:
        """The matrix's second derivatives, summed over its entries with the given weights."""
        curvature = np.zeros((self.size, self.size))
        if self.name == "unstructured":
            return curvature
        rows = np.einsum("ast,bst->ab", self._sds * weights, self.derivatives(parameters))
        curvature[: self.n_sds] = rows
        curvature[:, : self.n_sds] = rows.T
        if self.family == "ar1":
            second = self.lag * (self.lag - 1) * parameters[-1] ** np.maximum(self.lag - 2, 0)
            curvature[-1, -1] = (weights * self._scale(parameters) * second).sum()
        return curvature

    def _scale(self, parameters: Array) -> Array:
        return np.exp(np.tensordot(parameters[..., : self.n_sds], self._sds, 1))

    @cached_property
    def _sds(self) -> Array:
        """The power of each SD in each entry."""
        sd_of_visit = np.eye(self.visits) if self.n_sds > 1 else np.ones((1, self.visits))
        return sd_of_visit[:, :, None] + sd_of_visit[:, None, :]

    @cached_property
    def _lags(self) -> Array:
        """The entries that hold each correlation, except under AR(1)."""
        if self.family == "toeplitz":
            return (self.lag == np.arange(1, self.visits)[:, None, None]).astype(float)
        return (self.lag > 0)[None].astype(float)

    @cached_property
    def _entries(self) -> Array:
        rows, columns = np.triu_indices(self.visits)
        entries = np.zeros((self.size, self.visits, self.visits))
        place = np.arange(self.size)
        entries[place, rows, columns] = entries[place, columns, rows] = 1.0
        return entries
