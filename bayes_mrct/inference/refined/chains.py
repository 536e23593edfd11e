"""Running the partition sampler until it has mixed, and the diagnostics of its draws."""

from collections.abc import Callable
from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.errors import ApproximationWarning, listing
from bayes_mrct.inference.average import ESS_LIMIT, R_HAT_LIMIT, Settings
from bayes_mrct.inference.refined.profile import Profile
from bayes_mrct.partitions import PartitionPrior
from bayes_mrct.progress import progress_bar

CHAINS = 32
_WARM_UP = 100
_FIRST_RUN = 250
_MOST_SWEEPS = 4000
_ODDS_ERROR_LIMIT = 0.12


def pilot(profile: Profile, prior: PartitionPrior, rng: np.random.Generator) -> Array:
    """A quick, rough sample of partitions, for tuning a proposal."""
    chains = profile.chains(prior, CHAINS, rng)
    return chains.run(70)[0][:, 30:].reshape(-1, len(profile.log_likelihood))


def visit(
    profile: Profile, prior: PartitionPrior, settings: Settings, rng: np.random.Generator
) -> tuple[Array, int]:
    """The sampled partitions, chain after chain, and each chain's sweeps after warm-up.

    The chains grow until every effect has an effective size of ``3 * draws``.
    """
    from arviz_stats.base import array_stats

    chains = profile.chains(prior, CHAINS, rng)
    with progress_bar("Warming up", _WARM_UP, settings.progress) as advance:
        chains.run(_WARM_UP, advance)
    runs: list[tuple[Array, Array]] = []
    sweeps = 0
    effort = max(1, settings.draws // 1000)
    while True:
        more = round(settings.growth * sweeps) or _FIRST_RUN * effort
        with progress_bar("Sampling partitions", more, settings.progress) as advance:
            runs.append(chains.run(more, advance))
        sweeps += more
        labels, points = (np.concatenate(part, axis=1) for part in zip(*runs, strict=True))
        labels, points = (x[:, :: max(1, sweeps // (500 * effort))] for x in (labels, points))
        ess = array_stats.ess(profile.nodes[points], chain_axis=0, draw_axis=1, method="mean")
        enough = np.nanmin(ess) >= 3 * settings.draws and _block_r_hat(labels) <= R_HAT_LIMIT
        if enough or sweeps >= _MOST_SWEEPS * effort:
            return labels.reshape(-1, labels.shape[-1]), sweeps


def judge(
    labels: Array, effect: Array, weights: Array, sweeps: int, regions: tuple[str, ...]
) -> tuple[dict[str, Any], list[ApproximationWarning]]:
    """Diagnostics of weighted draws that run chain after chain, and a warning if they are poor."""
    from arviz_stats.base import array_stats

    by_chain = effect.reshape(CHAINS, -1, len(regions))
    r_hat = array_stats.rhat(by_chain, chain_axis=0, draw_axis=1)
    efficiency = 1 / (len(weights) * weights @ weights)
    ess = efficiency * array_stats.ess(by_chain, chain_axis=0, draw_axis=1)
    block_r_hat = _block_r_hat(labels.reshape(by_chain.shape))
    sharing = max(_error(labels == labels[:, [i]], weights).max() for i in range(len(regions)))
    common = labels.max(axis=1) == 0
    diagnostics = {
        "chains": CHAINS,
        "sweeps": sweeps,
        "block_count_r_hat": block_r_hat,
        "common_effect": float(weights @ common),
        "common_effect_mcse": float(_error(common[:, None], weights)[0]),
        "sharing_mcse": float(sharing),
        "regions": {
            "r_hat": r_hat.tolist(),
            "ess": ess.tolist(),
            "mcse": _error(effect, weights).tolist(),
        },
    }
    poor = ~((r_hat <= R_HAT_LIMIT) & (ess >= ESS_LIMIT))
    subjects = [name for name, bad in zip(regions, poor, strict=True) if bad]
    if block_r_hat > R_HAT_LIMIT:
        subjects.append("the number of blocks")
    if not subjects:
        return diagnostics, []
    warning = ApproximationWarning(
        f"The partition sampler mixed poorly for {listing(subjects)} (largest R-hat "
        f"{max(r_hat.max(), block_r_hat):.3f}, smallest ESS {ess.min():.0f}). "
        "Increase draws, or pool regions."
    )
    return diagnostics, [warning]


def bayes_factor(
    profile: Profile,
    prior: PartitionPrior,
    visited: Array,
    mixing: dict[str, Any],
    exact: Callable[[], tuple[float, float]],
    rng: np.random.Generator,
) -> dict[str, float]:
    """The diagnostics that give the log Bayes factor for one common effect, and its error.

    Parameters
    ----------
    mixing
        The diagnostics from :func:`judge`. If the chains estimate the odds precisely, that estimate
        is used. Otherwise the marginal likelihood of each hypothesis is estimated directly.
    exact
        Gives the common effect's log marginal likelihood, and the log of the draws' mean weight.
    """
    probability = mixing["common_effect"]
    error = mixing["common_effect_mcse"]
    blocks = prior.block_count_probabilities(len(profile.log_likelihood))
    if 0 < error < _ODDS_ERROR_LIMIT * probability * (1 - probability):
        odds = probability / (1 - probability) * blocks[1:].sum() / blocks[0]
        log_factor = float(np.log(odds))
        error = error / (probability * (1 - probability))
    else:
        rest, error = profile.log_marginal_of_rest(prior, visited, rng)
        common, correction = exact()
        log_factor = common - rest - correction
    return {"log_bayes_factor": log_factor, "log_bayes_factor_mcse": error}


def _block_r_hat(labels: Array) -> float:
    from arviz_stats.base import array_stats

    blocks = labels.max(axis=-1).astype(float)
    # With all but a handful of draws alike, the statistic says nothing about mixing.
    if np.mean(blocks != np.median(blocks)) < 0.01:
        return 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(min(array_stats.rhat(blocks, chain_axis=0, draw_axis=1, method="z_scale"), 99))


def _error(values: Array, weights: Array) -> Array:
    """The Monte Carlo error of each column's weighted mean, from the spread between chains."""
    deviations = (values - weights @ values) * weights[:, None]
    by_chain = deviations.reshape(CHAINS, -1, values.shape[1]).sum(axis=1)
    return np.sqrt((by_chain**2).sum(axis=0) * CHAINS / (CHAINS - 1))
