"""A custom model: a continuous outcome with heavy tails. ``student_t.toml`` runs it.

The priors are in the outcome's units, here mmHg. Change them for your own data.
"""

import numpy as np
import pymc as pm

import bayes_mrct as mrct


def build(trial: mrct.Trial, partition: list[list[str]]) -> pm.Model:
    """Student-t regression of the change in blood pressure, under one partition of the regions."""
    rows = trial.select(["change", "baseline"])
    baseline = rows.numeric("baseline")
    block_of = {region: number for number, block in enumerate(partition) for region in block}
    labels = np.array([block_of[region] for region in trial.regions])

    with pm.Model(coords={"region": trial.regions, "covariate": ["baseline"]}) as model:
        # One vector, with one prior for every block, lets a single model serve all partitions.
        block_effect = pm.Normal("block_effect", 0, 10, shape=len(partition))
        effect = pm.Deterministic("effect", block_effect[labels], dims="region")
        intercept = pm.Normal("intercept", 0, 30, dims="region")
        slope = pm.Normal("covariate_effect", 0, 1, dims="covariate")
        scale = pm.HalfNormal("scale", 20)
        df = pm.Gamma("df", 2, 0.1)
        mean = (
            intercept[rows.region]
            + effect[rows.region] * rows.treated
            + slope[0] * (baseline - baseline.mean())
        )
        pm.StudentT("change", nu=df, mu=mean, sigma=scale, observed=rows.numeric("change"))
    return model
