"""The covariance matrix by restricted maximum likelihood, with Newton's method."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.mmrm.gls import Gls, split_terms
from bayes_mrct.endpoints.repeated.series import Condensed
from bayes_mrct.endpoints.repeated.structures import Structure
from bayes_mrct.errors import ConvergenceError

_MOST_STEPS = 200
_MOST_HALVINGS = 40
#: The search ends when a further step would gain less than this in the log likelihood.
_GAIN = 1e-12
#: A matrix counts as singular if its correlation matrix has an eigenvalue below this.
_SINGULAR = 1e-9


@dataclass(frozen=True)
class Reml:
    """A converged fit.

    Attributes
    ----------
    spread
        A root of the parameters' covariance, which is the inverse of the observed information.
    aliased
        ``(term, combination)``: the combinations of terms of which the data say nothing.
    """

    structure: Structure
    parameters: Array
    spread: Array
    gls: Gls
    aliased: Array

    @property
    def covariance(self) -> Array:
        """The covariance matrix of the visits."""
        return self.structure.matrix(self.parameters)

    def of_other(self, data: Condensed) -> "Reml":
        """The fit to the same patients under other scales, with this covariance matrix held."""
        return replace(self, gls=Gls.of(data, self.covariance, split_terms(data)[0]))

    def draw_covariances(self, size: int, rng: np.random.Generator) -> Array:
        """Draws from the normal approximation, each of which is positive definite."""
        structure = self.structure
        steps = rng.standard_normal((size, structure.size)) @ self.spread.T
        if structure.name == "unstructured":
            # The steps are taken in the matrix logarithm, about the estimate.
            root = np.linalg.cholesky(self.covariance)
            inverse = np.linalg.inv(root)
            values, vectors = np.linalg.eigh(inverse @ structure.matrix(steps) @ inverse.T)
            half = root @ (vectors * np.exp(values / 2)[:, None])
            return half @ half.mT
        while (outside := ~_is_regular(structure.matrix(self.parameters + steps))).any():
            steps[outside] /= 2
        return structure.matrix(self.parameters + steps)


def reml(data: Condensed, covariance: str) -> Reml:
    """Fit a structure. `ConvergenceError` gives, as a clause, the reason for any failure."""
    structure = Structure(covariance, data.patterns.shape[1])
    basis, aliased = split_terms(data)
    parameters = structure.start(_rough_covariance(data, basis))
    fit = Gls.of(data, structure.matrix(parameters), basis)
    for _ in range(_MOST_STEPS):
        derivatives = structure.derivatives(parameters)
        by_entry, hessian, average = fit.derivatives(derivatives)
        gradient = np.tensordot(derivatives, by_entry)
        exact = _inverse_root(hessian + structure.curvature(parameters, by_entry))
        if exact is not None and ((gradient @ exact) ** 2).sum() < 4 * _GAIN:
            return Reml(structure, parameters, np.sqrt(2) * exact, fit, aliased)
        # Far from the maximum, the average information gives the better step.
        root = _inverse_root(average)
        if exact is not None and (root is None or ((gradient @ root) ** 2).sum() < 1):
            root = exact
        if root is None:
            raise ConvergenceError("the data do not determine all of its parameters")
        step = -root @ (gradient @ root)
        # No step may multiply an SD by more than about e.
        if structure.name != "unstructured":
            step /= max(1.0, np.abs(step).max())
        parameters, fit = _descend(structure, parameters, step, fit, basis)
    raise ConvergenceError(f"it was still changing after {_MOST_STEPS} steps")


def _descend(
    structure: Structure, parameters: Array, step: Array, fit: Gls, basis: Array
) -> tuple[Array, Gls]:
    """Halve the step until the matrix is positive definite and the deviance does not rise."""
    rounding = 1e-12 * (abs(fit.deviance) + fit.data.counts.sum())
    for halving in range(_MOST_HALVINGS):
        moved = parameters + step / 2**halving
        if _is_regular(matrix := structure.matrix(moved)):
            try:
                there = Gls.of(fit.data, matrix, basis)
            except np.linalg.LinAlgError:
                continue
            if there.deviance <= fit.deviance + rounding:
                return moved, there
    raise ConvergenceError("it tends to a singular matrix")


def _rough_covariance(data: Condensed, basis: Array) -> Array:
    """The covariance of the least-squares residuals, from each pair of visits in turn."""
    fit = Gls.of(data, np.eye(data.patterns.shape[1]), basis)
    residuals = fit.weighted[..., -1]
    patterns = data.patterns
    pairs = (patterns.T * data.counts.sum(axis=0)) @ patterns
    covariance = residuals.T @ residuals / np.maximum(pairs, 1)
    variance = np.diag(covariance)
    if (residuals**2).sum() <= 1e-24 * (data.values[..., -1] ** 2).sum():
        raise ConvergenceError("the outcome does not vary about the fitted means")
    # A visit whose few patients are fitted exactly starts from the other visits' variance.
    return covariance + np.diag((variance < 1e-14 * variance.max()) * variance.mean())


def _is_regular(matrix: Array) -> Array:
    variance = np.diagonal(matrix, axis1=-2, axis2=-1)
    sd = np.sqrt(np.where(variance > 0, variance, 1.0))
    return np.linalg.eigvalsh(matrix / sd[..., None] / sd[..., None, :])[..., 0] > _SINGULAR


def _inverse_root(matrix: Array) -> Array | None:
    """None unless the matrix is clearly positive definite."""
    if not _is_regular(matrix):
        return None
    lower = np.linalg.cholesky(matrix)
    return np.asarray(linalg.solve_triangular(lower, np.eye(len(lower)), lower=True).T)
