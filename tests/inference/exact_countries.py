"""The posterior of `ist_countries` with no Markov chain, and none of the package's code.

Under the block-count prior, each deal of the regions to D labelled effects that uses them all
is equally likely. Given the effects, the sum of the likelihood over all deals factorises over the
regions. So the evidence for D blocks is a D-dimensional integral, which a grid does for D up to 3.
Deals that leave an effect unused are under 2e-6 of all for 36 regions, and are not taken out.
"""

import functools

import numpy as np
import pandas as pd
from scipy import stats

from tests.support import REFERENCE


@functools.cache
def by_block_count():
    """For 1, 2 and 3 blocks: the relative evidence, and each region's posterior mean."""
    counts = pd.read_csv(REFERENCE / "ist_countries.csv").set_index(["region", "arm"]).sort_index()
    effect, intercept = np.arange(-0.9, 0.8, 0.02), np.arange(-9, 9, 0.02)[:, None]
    rows = []
    for _, region in counts.groupby("region"):
        density = stats.norm.logpdf(intercept, 0, 3)
        for arm, (events, patients) in enumerate(region.to_numpy()):
            odds = intercept + arm * effect
            density = density + events * odds - patients * np.logaddexp(0, odds)
        rows.append(np.exp(density - density.max()).sum(axis=0))
    likelihood = np.array(rows) / np.max(rows, axis=1, keepdims=True)
    mass = stats.norm.pdf(effect, 0, 2) * 0.02

    evidence, means = [], []
    for blocks in (1, 2, 3):
        weight = functools.reduce(np.multiply.outer, [mass] * blocks)
        for own in likelihood:
            weight = weight * _outer_sum(own, blocks) / blocks
        evidence.append(weight.sum())
        given = (_outer_sum(x * effect, blocks) / _outer_sum(x, blocks) for x in likelihood)
        means.append([(weight * mean).sum() / weight.sum() for mean in given])
    return np.array(evidence), np.array(means)


def _outer_sum(values, dimensions):
    return functools.reduce(np.add.outer, [values + 1e-300] * dimensions)
