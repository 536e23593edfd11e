"""Small vectorised routines that NumPy and SciPy lack, or have only in a slow form."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np
from scipy import special

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ConvergenceError

LOG_2PI = float(np.log(2 * np.pi))
_CHUNK_ELEMENTS = 2_000_000


def chunks(total: int, elements_each: int) -> Iterator[slice]:
    """Cut ``range(total)`` so that a piece's working arrays stay near 16 MB."""
    step = max(1, _CHUNK_ELEMENTS // max(1, elements_each))
    return (slice(start, min(start + step, total)) for start in range(0, total, step))


def normal_log_density(x: Array, mean: Array | float, sd: Array | float) -> Array:
    """The normal log density."""
    return -0.5 * (((x - mean) / sd) ** 2 + LOG_2PI) - np.log(sd)


def student_cdf(x: Array, df: float) -> Array:
    """Student's distribution function; ``df`` may be infinite.

    From 50 degrees of freedom it uses the normalising expansion of Hill (1970), which is good to
    1e-12 there and several times faster than the incomplete beta function.
    """
    if np.isinf(df):
        return special.ndtr(x)
    if df < 50:
        return special.stdtr(df, x)
    b = 48 * (df - 0.5) ** 2
    y = np.minimum((df - 0.5) * np.log1p(x * x / df), 200.0)
    correction = (((-0.4 * y - 3.3) * y - 24.0) * y - 85.5) / (0.8 * y * y + (100.0 + b))
    return special.ndtr(np.copysign(((correction + y + 3.0) / b + 1.0) * np.sqrt(y), x))


def student_pdf(x: Array, df: float) -> Array:
    """Student's density; ``df`` may be infinite."""
    if np.isinf(df):
        return np.exp(-0.5 * (x * x + LOG_2PI))
    constant = -special.betaln(df / 2, 0.5) - 0.5 * np.log(df)
    return np.exp(constant - (df + 1) / 2 * np.log1p(x * x / df))


def increasing_root(
    function: Callable[[Array], tuple[Array, Array]],
    start: Array,
    low: Array,
    high: Array,
    tolerance: Array | float,
) -> Array:
    """Solve many increasing equations at once; ``function`` returns values and slopes.

    Takes Newton's step where it stays inside the bracket and is shrinking, and bisects elsewhere.
    """
    x = np.clip(start, low, high)
    last_step = np.full(x.shape, np.inf)
    for _ in range(200):
        value, slope = function(x)
        low, high = np.where(value < 0, x, low), np.where(value < 0, high, x)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            newton = x - value / slope
        shrinking = np.abs(newton - x) <= np.maximum(0.7 * last_step, tolerance)
        moved = np.where((newton >= low) & (newton <= high) & shrinking, newton, (low + high) / 2)
        last_step, x = np.abs(moved - x), moved
        if np.all(last_step <= tolerance):
            return x
    raise ConvergenceError("A one-dimensional search did not converge.")


def resample(weights: Array, size: int, offset: float = 0.5) -> Array:
    """Systematic resampling: ascending indices, each about ``size * weight`` times."""
    cumulative = np.cumsum(weights)
    targets = (np.arange(size) + offset) * (cumulative[-1] / size)
    return np.minimum(np.searchsorted(cumulative, targets), len(weights) - 1)


def even_uniforms(size: int, dimensions: int, shift: Array | float = 0.5) -> Array:
    """Points that fill the unit cube evenly, as does any run of them (Richtmyer's sequence)."""
    candidates = np.arange(2, 12 * dimensions + 2)
    primes = candidates[(candidates[:, None] % candidates == 0).sum(axis=1) == 1][:dimensions]
    points = np.arange(1, size + 1)[:, None] * np.sqrt(primes) + shift
    return np.clip(points - np.floor(points), 1e-12, 1 - 1e-12)


@lru_cache(maxsize=4)
def even_normals(size: int, dimensions: int) -> Array:
    """Standard normal points from :func:`even_uniforms`, a dimension to a row."""
    points = np.ascontiguousarray(special.ndtri(even_uniforms(size, dimensions)).T)
    points.flags.writeable = False
    return points


def chi_quantiles(normal_scores: Array, df: float) -> Array:
    """Quantiles of ``sqrt(chi-squared / df)``, the divisor that turns a normal into a t."""
    return np.sqrt(special.gammaincinv(df / 2, special.ndtr(normal_scores)) / (df / 2))


def normalise(log_weights: Array) -> Array:
    """Turn log weights into probabilities along the last axis."""
    weights = np.exp(log_weights - log_weights.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def log_sum(values: Array) -> Array:
    """SciPy's ``logsumexp`` along the last axis, without the checks that triple its cost."""
    top = values.max(axis=-1)
    return top + np.log(np.exp(values - top[..., None]).sum(axis=-1))


def pick(weights: Array, uniforms: Array) -> Array:
    """One index from each row of weights, by inverting its distribution function."""
    cdf = np.cumsum(weights, axis=-1)
    return (cdf <= (uniforms * cdf[..., -1])[..., None]).sum(axis=-1)


@lru_cache(maxsize=64)
def unit_rule(count: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes and weights on (0, 1)."""
    nodes, weights = special.roots_legendre(count)
    return (nodes + 1) / 2, weights / 2
