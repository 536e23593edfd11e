"""What is kept of a run of replicates: running moments, and a count of what went wrong."""

from dataclasses import dataclass, field

import numpy as np

from bayes_mrct.arrays import Array

#: Numbers by name, each with the replicate as its first axis.
Rows = dict[str, Array]
FAILED, WARNED = "failed", "warned"


def moments(values: Array) -> Array:
    """The count, mean and sum of squared deviations along the first axis, leaving out NaN."""
    there = ~np.isnan(values)
    count = there.sum(axis=0)
    mean = np.where(there, values, 0.0).sum(axis=0) / np.maximum(count, 1)
    return np.stack([count, mean, (np.where(there, values - mean, 0.0) ** 2).sum(axis=0)])


def pooled(first: Array, second: Array) -> Array:
    """The moments of two runs together (Chan, Golub and LeVeque's update)."""
    count, gap = first[0] + second[0], second[1] - first[1]
    share = second[0] / np.maximum(count, 1)
    squares = first[2] + second[2] + gap**2 * first[0] * share
    return np.stack([count, first[1] + gap * share, squares])


def mean_and_error(held: Array) -> tuple[Array, Array]:
    """The mean and its Monte Carlo standard error; NaN where too few replicates gave a number."""
    count, mean, squares = held
    variance = squares / np.where(count > 1, count * (count - 1), np.nan)
    return np.where(count > 0, mean, np.nan), np.sqrt(variance)


def ratio_and_error(held: Array) -> tuple[Array, Array]:
    """The ratio of two paired means and its error by the delta method.

    ``held`` has the moments of the two and of their sum, along its second axis.
    """
    (top, bottom, _), errors = mean_and_error(held)
    first, second, both = errors**2
    bottom = np.where(bottom > 0, bottom, np.nan)
    ratio = top / bottom
    variance = first - ratio * (both - first - second) + ratio**2 * second
    # A method against itself leaves nothing but rounding.
    return ratio, np.sqrt(np.where(variance < 1e-12 * first, 0.0, variance)) / bottom


def performance(rows: Rows, truth: Array, null: Array, threshold: float) -> Rows:
    """Each replicate's share in the rejection rate, bias, MSE and coverage.

    ``truth`` and ``null`` run over the overall effect and the regions. So does the result, which
    then goes on to the mean over the alternative regions, and the mean over the null ones.
    """
    error, benefit, below = rows["estimate"] - truth, rows["prob_benefit"], rows["prob_below_truth"]
    values = {
        "rejection": np.where(np.isnan(benefit), np.nan, benefit > threshold),
        "bias": error,
        "mse": error**2,
        "coverage": np.where(np.isnan(below), np.nan, np.abs(below - 0.5) < 0.475),
    }

    def grouped(each: Array) -> Array:
        means = [
            each[:, 1:][:, group].mean(axis=1) if group.any() else np.full(len(each), np.nan)
            for group in (~null[1:], null[1:])
        ]
        return np.column_stack([each, *means])

    return {name: grouped(each) for name, each in values.items()}


def paired(first: Array, second: Array) -> Array:
    """What :func:`ratio_and_error` needs of each replicate in which both numbers exist."""
    total = first + second
    return np.stack([first + 0 * total, second + 0 * total, total], axis=1)


@dataclass(frozen=True)
class Failure:
    """How often one method gave one kind of error or warning, and the first time that it did."""

    count: int
    replicate: int
    message: str


@dataclass
class Tally:
    """The replicates of one scenario so far.

    Attributes
    ----------
    moments, rows
        By method and then name. Rows come in pieces, and only if they were asked for.
    failures
        By method, ``FAILED`` or ``WARNED``, and the class of the error or warning.
    """

    moments: dict[tuple[str, str], Array] = field(default_factory=dict)
    failures: dict[tuple[str, str, str], Failure] = field(default_factory=dict)
    rows: dict[tuple[str, str], list[tuple[int, Array]]] = field(default_factory=dict)

    def count(self, key: tuple[str, str, str], failure: Failure) -> None:
        """Count a failure with the others of its kind."""
        if (known := self.failures.get(key)) is not None:
            first = min(known, failure, key=lambda one: one.replicate)
            failure = Failure(known.count + failure.count, first.replicate, first.message)
        self.failures[key] = failure

    def add(self, later: "Tally") -> None:
        """Take in the next replicates."""
        for name, held in later.moments.items():
            self.moments[name] = pooled(self.moments[name], held) if name in self.moments else held
        for key, failure in later.failures.items():
            self.count(key, failure)
        for name, pieces in later.rows.items():
            self.rows.setdefault(name, []).extend(pieces)
