"""Standard errors, degrees of freedom and F tests that allow for an estimated covariance matrix.

This is the method of Kenward and Roger (1997), Biometrics 53, 983-997, in its linear form: the
second derivatives of the matrix are left out, so that its parameterisation does not matter.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.endpoints.repeated.mmrm.gls import Products
from bayes_mrct.endpoints.repeated.mmrm.reml import Reml
from bayes_mrct.estimators.fixed import Estimated


@dataclass(frozen=True)
class Contrasts:
    """Estimates of some linear combinations of the coefficients.

    Attributes
    ----------
    exists
        Whether the data determine each one. If they do not, its other figures mean nothing.
    plain, covariance
        The estimates' covariance if the matrix of the visits were known, and the adjusted one.
    errors
        ``(parameter, contrast, contrast)``: the change in ``plain`` for one standard error in each
        of the independent directions of the covariance parameters.
    """

    estimate: Array
    exists: Array
    plain: Array
    covariance: Array
    errors: Array

    def combined(self, weights: Array) -> "Contrasts":
        """Combinations of these contrasts, one for each row of weights."""
        spreads = (weights @ x @ weights.T for x in (self.plain, self.covariance, self.errors))
        return Contrasts(weights @ self.estimate, ~((weights != 0) @ ~self.exists), *spreads)

    @property
    def estimated(self) -> Estimated:
        """With adjusted errors. For a single contrast, the df are also Satterthwaite's."""
        exists = np.where(self.exists, 1.0, np.nan)
        uncertainty = (np.diagonal(self.errors, axis1=1, axis2=2) ** 2).sum(axis=0)
        df = 2 * np.diag(self.plain) ** 2 / (exists * uncertainty)
        return Estimated(exists * self.estimate, np.sqrt(exists * np.diag(self.covariance)), df)

    def f_test(self) -> tuple[float, float, float]:
        """The test that all are zero: its scaled F statistic, the denominator's df, and p."""
        r = len(self.estimate)
        root = np.linalg.inv(np.linalg.cholesky(self.plain))
        errors = root @ self.errors @ root.T
        a1 = (np.trace(errors, axis1=1, axis2=2) ** 2).sum()
        a2 = (errors**2).sum()
        b = (a1 + 6 * a2) / (2 * r)
        g = ((r + 1) * a1 - (r + 4) * a2) / ((r + 2) * a2)
        c1, c2, c3 = np.array([g, r - g, r + 2 - g]) / (3 * r + 2 * (1 - g))
        mean = 1 / (1 - a2 / r)
        variance = 2 / r * (1 + c1 * b) / (1 - c2 * b) ** 2 / (1 - c3 * b)
        df = 4 + (r + 2) / (r * variance / (2 * mean**2) - 1)
        if not (df > 2 and mean > 0):  # There are too few patients for the approximation.
            return np.nan, np.nan, np.nan
        wald = self.estimate @ np.linalg.solve(self.covariance, self.estimate) / r
        statistic = wald * df / (mean * (df - 2))
        return float(statistic), float(df), float(special.fdtrc(r, df, statistic))


@dataclass(frozen=True)
class KenwardRoger:
    """A fit, with the blocks from which the adjustment of any contrast follows.

    Attributes
    ----------
    first
        The paper's matrices P, for one standard error in each independent direction.
    cells, cross, terms
        The blocks of the sum of Q - P P, less the part of P P that passes through the terms.
    """

    fit: Reml
    first: Products
    cells: Array
    cross: Array
    terms: Array

    @classmethod
    def of(cls, fit: Reml) -> "KenwardRoger":
        """Compute the blocks."""
        gls = fit.gls
        data = fit.gls.data
        directions = np.tensordot(fit.spread.T, fit.structure.derivatives(fit.parameters), 1)
        products = gls.products(directions)
        first = Products(products.cells, products.cross[..., :-1], products.terms[:, :-1, :-1])
        twice = np.tensordot(directions, directions, (0, 0))
        middle = np.tensordot(gls.precision, twice, ((1, 2), (1, 2)))[data.pattern]
        weighted = gls.weighted[..., :-1]
        passed = middle @ weighted
        cells = []
        cross = []
        terms = _inner(weighted, passed)
        blocks = zip(gls.weighted_cells, data.means, first.cells, first.cross, strict=True)
        for left, rows, within, between in blocks:
            cells.append(_inner(left, middle[rows] @ left) - _inner(within, within))
            cross.append(_inner(left, passed[rows]) - _inner(within, between))
            terms -= _inner(between, between)
        return cls(fit, first, np.array(cells), np.array(cross), terms)

    def contrasts(self, weights: Array, slopes: Array | float = 0.0) -> Contrasts:
        """Weight the means ``(contrast, cell, visit)``, and the terms ``(contrast, term)``."""
        gls = self.fit.gls
        first = self.first
        aliased = self.fit.aliased
        of_terms = slopes - np.tensordot(weights, gls.projection[..., :-1], 2)
        estimate = np.tensordot(weights, gls.projection[..., -1], 2) + of_terms @ gls.coefficients
        exists = ~(weights * ~gls.data.present).any(axis=(1, 2))
        size = np.abs(weights).sum(axis=(1, 2)) + (np.abs(of_terms) / gls.data.norms).sum(axis=1)
        exists &= (np.abs(of_terms @ aliased) <= 1e-8 * size[:, None]).all(axis=1)

        terms = of_terms @ gls.term_root
        plain = terms @ terms.T
        bias = terms @ self.terms @ terms.T
        errors = terms @ first.terms @ terms.T
        passed = np.zeros((len(errors), *terms.shape))
        for cell in np.flatnonzero(weights.any(axis=(0, 2))):
            used = np.flatnonzero(weights[:, cell].any(axis=1))
            part = weights[used, cell] @ gls.cell_root[cell]
            both = np.ix_(used, used)
            plain[both] += part @ part.T
            bias[both] += part @ self.cells[cell] @ part.T
            # Adding the transpose below completes the products of cells and terms.
            bias[used] += 2 * part @ self.cross[cell] @ terms.T
            errors[:, *both] += part @ first.cells[cell] @ part.T
            passed[:, used] += part @ first.cross[cell]
        errors += 2 * passed @ terms.T
        passed += terms @ first.terms
        bias -= _inner(passed.mT, passed.mT)
        return Contrasts(estimate, exists, plain, plain + bias + bias.T, (errors + errors.mT) / 2)


def _inner(left: Array, right: Array) -> Array:
    """The sum of ``left' right`` over the leading axis."""
    return np.tensordot(left, right, ((0, 1), (0, 1)))
