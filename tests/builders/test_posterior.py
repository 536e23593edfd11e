"""NUTS on the hardest models, compiled as a user's would be. The validation runs the others."""

import numpy as np
import pymc as pm
import pytest
from scipy import integrate, stats

import bayes_mrct as mrct
from tests.builders.cases import table, verified
from tests.support import OVERALL_IS_NOT_POOLED


def test_nuts_is_clean_without_events_and_gives_the_fast_posterior_and_evidence():
    result = verified("survival, sparse")
    assert result.verdict == "agrees"
    assert result.sampling["divergences"].sum() == 0


@OVERALL_IS_NOT_POOLED
def test_a_custom_model_without_events_fails_laplace_and_nuts_corrects_it():
    counts = [0, 3]

    def builder(trial, partition):
        with pm.Model() as model:
            blocks = pm.Normal("blocks", 0, 8, shape=len(partition))
            effect = pm.Deterministic("effect", blocks[np.array([0, len(partition) - 1])])
            pm.Poisson("y", pm.math.exp(effect), observed=counts)
        return model

    grid = np.linspace(-50, 8, 6000)
    first, second = (stats.poisson.pmf(count, np.exp(grid)) for count in counts)

    def integral(values):
        return integrate.trapezoid(values * stats.norm.pdf(grid, 0, 8), grid)

    common, apart = integral(first * second), integral(first) * integral(second)
    share = common / (common + apart)
    mean = integral(grid * first * second) + integral(grid * first) * integral(second)
    mean /= common + apart

    trial = table(counts)[0]
    endpoint = mrct.Custom(builder, measure="difference", better="lower", size="n")
    with pytest.warns(mrct.ApproximationWarning, match="doubtful for A"):
        laplace = mrct.fit(trial, endpoint)
    assert abs(laplace.summary().loc["A", "estimate"] - mean) > 2
    assert abs(laplace.sharing().iloc[0, 1] - share) > 0.005
    nuts = mrct.fit(trial, endpoint, method="nuts", draws=600)
    row = nuts.summary(scale="model").loc["A"]
    assert abs(row["mean"] - mean) < 4 * row["mcse"] < 1
    assert nuts.sharing().iloc[0, 1] == pytest.approx(share, abs=0.005)
    assert [x for x in nuts.warnings if not x.startswith("The model-averaged overall")] == []
