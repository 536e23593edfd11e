"""Patients' outcomes by visit, and the fewer rows that have the same sums of products."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_mrct.arrays import Array


@dataclass(frozen=True)
class Series:
    """The data of a model with a mean for each cell and visit, plus covariates.

    Attributes
    ----------
    cell
        Each patient's group, such as the region and arm, as a code below ``n_cells``.
    outcome
        ``(patient, visit)``; NaN where it was not observed.
    covariates
        ``(patient, visit, covariate)``; zero where the outcome was not observed.
    by_visit
        Whether each covariate has a coefficient at each visit, instead of one for all of them.
    scale
        For each cell, the factor by which its SDs differ from the common ones; None if none does.
    """

    n_cells: int
    cell: Array
    outcome: Array
    covariates: Array
    by_visit: Array
    scale: Array | None = None

    @property
    def cell_scale(self) -> Array:
        """That factor for each cell, even if it is 1."""
        return np.ones(self.n_cells) if self.scale is None else self.scale

    @cached_property
    def seen(self) -> Array:
        """Which outcomes were observed."""
        return ~np.isnan(self.outcome)

    @cached_property
    def counts(self) -> Array:
        """The patients who were observed, as ``(cell, visit)``."""
        return np.column_stack([np.bincount(self.cell, x, self.n_cells) for x in self.seen.T])

    @cached_property
    def terms(self) -> tuple[Array, Array]:
        """Each coefficient's covariate, and whether it applies at each visit ``(visit, term)``."""
        visits = self.outcome.shape[1]
        blocks = [
            np.eye(visits) if by_visit else np.ones((visits, 1)) for by_visit in self.by_visit
        ]
        covariate = np.repeat(np.arange(len(blocks)), [block.shape[1] for block in blocks])
        return covariate, np.hstack([np.zeros((visits, 0)), *blocks])

    def adjustment(self, coefficients: Array, patients: Array | slice = slice(None)) -> Array:
        """The covariates' part of the means, as ``(..., patient, visit)``."""
        covariate, applies = self.terms
        owner = covariate[:, None] == np.arange(len(self.by_visit))
        slopes = (coefficients[..., None, :] * applies) @ owner
        return np.einsum("...tk,itk->...it", slopes, self.covariates[patients], optimize=True)

    def take(self, patients: Array | slice) -> "Series":
        """Some of the patients."""
        kept = {name: getattr(self, name)[patients] for name in ("cell", "outcome", "covariates")}
        return replace(self, **kept)

    def with_covariates(self, baseline: Array) -> "Series":
        """With further covariates, ``(patient, covariate)``, that have a slope at each visit."""
        added = baseline[:, None, :] * self.seen[..., None]
        return replace(
            self,
            covariates=np.concatenate([self.covariates, added], axis=2),
            by_visit=np.r_[self.by_visit, np.ones(baseline.shape[1], bool)],
        )

    @cached_property
    def patterns(self) -> tuple[Array, Array]:
        """The distinct sets of observed visits, as ``(pattern, visit)``, and each patient's set."""
        keys = self.seen @ (1 << np.arange(self.seen.shape[1], dtype=np.int64))
        _, first, pattern = np.unique(keys, return_index=True, return_inverse=True)
        return self.seen[first], pattern


@dataclass(frozen=True)
class Condensed:
    """Rows that stand for the patients in every sum of products, whatever the covariance.

    The patients who share a cell and a pattern of visits give one row: their mean, times the root
    of their number. These rows come first, in the order of the cells. The patients' deviations
    from those means follow. A QR decomposition reduces them to a few rows for each pattern. Every
    row is divided by its cell's scale, so that all have the common covariance matrix.

    Attributes
    ----------
    patterns, counts
        The visits of each pattern, and the patients as ``(cell, pattern)``.
    scale
        That of each cell.
    present
        Whether each cell has a mean at each visit. It has one wherever it has an outcome.
    pattern, cell, weight
        Each row's pattern and cell, and the root of its patients over the scale; 0 for a deviation.
    values
        ``(row, visit, term + 1)``: the covariates' terms, and then the outcome.
    """

    patterns: Array
    counts: Array
    scale: Array
    present: Array
    pattern: Array
    cell: Array
    weight: Array
    values: Array

    @classmethod
    def of(cls, series: Series) -> "Condensed":
        """Read the patients once."""
        patterns, pattern = series.patterns
        outcome = np.where(series.seen, series.outcome, 0.0)
        values = np.concatenate([series.covariates, outcome[..., None]], axis=2)
        shape = values.shape[1:]
        scale = series.cell_scale
        flat = values.reshape(len(values), -1) / scale[series.cell, None]
        keys = series.cell.astype(np.int64) * len(patterns) + pattern
        groups, group, sizes = np.unique(keys, return_inverse=True, return_counts=True)
        means = np.column_stack([np.bincount(group, column) for column in flat.T]) / sizes[:, None]
        rows = [means * np.sqrt(sizes)[:, None]]
        owners = [groups % len(patterns)]

        shared = np.flatnonzero(sizes[group] > 1)
        shared = shared[np.argsort(pattern[shared], kind="stable")]
        for part in np.split(shared, np.flatnonzero(np.diff(pattern[shared])) + 1):
            deviations = flat[part] - means[group[part]]
            if len(part) > flat.shape[1]:
                deviations = np.linalg.qr(deviations, mode="r")
            rows.append(deviations)
            owners.append(pattern[part[: len(deviations)]])

        values = np.concatenate(rows).reshape(-1, *shape)
        covariate, applies = series.terms
        values = np.concatenate([values[..., covariate] * applies, values[..., -1:]], axis=2)
        counts = np.zeros((series.n_cells, len(patterns)))
        counts.flat[groups] = sizes
        rest = (0, len(values) - len(groups))
        cell = np.pad(groups // len(patterns), rest)
        weight = np.pad(np.sqrt(sizes), rest) / scale[cell]
        present = counts @ patterns > 0
        return cls(patterns, counts, scale, present, np.concatenate(owners), cell, weight, values)

    @cached_property
    def scaled_counts(self) -> Array:
        """What the patients of each cell and pattern are worth at the common covariance matrix."""
        return self.counts / self.scale[:, None] ** 2

    @cached_property
    def norms(self) -> Array:
        """The root sum of squares of each term, or one if it has none."""
        norms = np.sqrt((self.values[..., :-1] ** 2).sum(axis=(0, 1)))
        return np.where(norms > 0, norms, 1.0)

    @cached_property
    def means(self) -> list[slice]:
        """Each cell's rows of means."""
        edges = np.r_[0, np.cumsum(np.count_nonzero(self.counts, axis=1))].tolist()
        return list(map(slice, edges[:-1], edges[1:]))

    def by_pattern(self, values: Array) -> Array:
        """Sums over the rows of each pattern."""
        order, starts = self._pattern_runs
        return np.add.reduceat(values[order], starts)

    @cached_property
    def _pattern_runs(self) -> tuple[Array, Array]:
        order = np.argsort(self.pattern, kind="stable")
        return order, np.searchsorted(self.pattern[order], np.arange(len(self.patterns)))
