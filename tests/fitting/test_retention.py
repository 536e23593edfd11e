import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from tests.support import OVERALL_IS_NOT_POOLED


def ratios(values, **options):
    table = {"region": list("ABCD"), "y": np.log(values), "se": [0.1, 0.1, 0.12, 0.2], "n": 500}
    endpoint = mrct.Estimates("hazard_ratio", "y", se="se", log_scale=True, size="n", **options)
    return mrct.fit(mrct.Trial(pd.DataFrame(table), region="region"), endpoint, draws=25_000)


@OVERALL_IS_NOT_POOLED
@pytest.mark.parametrize(
    ("values", "options"),
    [
        ([1.45, 1.35, 1.5, 0.8], {}),
        ([1.0, 1.02, 0.98, 1.0], {}),
        ([1.3, 1.25, 1.4, 1.2], {"noninferiority": 1.3}),
        ([0.9, 1.1, 0.95, 1.2], {"better": "higher"}),
    ],
)
def test_retention_is_not_shown_without_a_probable_benefit(values, options):
    fit = ratios(values, **options)
    consistency, draws = fit.consistency(1.3), fit._state.details.draws
    sign = 1 if options.get("better") == "higher" else -1
    gain = sign * (draws["effect"] - np.log(options.get("noninferiority", 1)))
    overall = gain.mean(axis=1, keepdims=True)
    expected = ((overall > 0) & (gain > overall / 2)).mean(axis=0)
    assert consistency.retention_with_benefit.to_numpy() == pytest.approx(expected, abs=0.006)
    assert "Retention has no meaning here" in " ".join(str(consistency).split())
    assert "P(keeps" not in str(consistency) + str(fit.consistency())
    assert consistency.to_dict()["retention"] == consistency.retention.tolist()


@OVERALL_IS_NOT_POOLED
def test_the_findings_rank_no_region_by_retention_under_harm(tmp_path):
    page = mrct.write_report(ratios([1.45, 1.35, 1.5, 0.8]), tmp_path / "report.html").read_text(
        "utf-8"
    )
    assert "Retention has no meaning here" in page
    assert "probability of keeping" not in page and "probability of retention" not in page


@OVERALL_IS_NOT_POOLED
def test_global_consistency_says_when_no_pair_is_flagged():
    alike, apart = (ratios(x).consistency(1.3) for x in ([0.8] * 4, [0.5, 0.5, 0.5, 1.5]))
    assert "no pair is flagged" in str(alike) and alike.to_dict()["global"] == 1
    assert "no pair is flagged" not in str(apart) and "P(keeps" in str(alike)
