import pandas as pd
import pytest

import bayes_mrct as mrct
from tests import trials
from tests.support import OVERALL_IS_NOT_POOLED


def test_totals_of_events_and_exposure_give_the_same_regional_rate_ratios():
    data = trials.frame("poisson", slopes=(0, 0))
    totals = data.groupby(["region", "arm"])[["y", "time"]].sum().reset_index()
    rows, grouped = (mrct.fit(trials.trial(d), trials.endpoint("poisson")) for d in (data, totals))
    assert grouped.summary()["lower"][1:].to_numpy() == pytest.approx(
        rows.summary()["lower"][1:], abs=1e-4
    )
    assert "weighted by their exposure" in " ".join(str(grouped).split())


@OVERALL_IS_NOT_POOLED
def test_a_table_of_countries_is_weighed_by_exposure_when_pooled():
    table = pd.DataFrame({"region": list("UUAABB"), "arm": [0, 1] * 3})
    table = table.assign(y=[900, 900, 25, 10, 25, 10], time=[3000, 3000, 80, 80, 80, 80])
    pooled = trials.trial(table, pooling={"A": ["A", "B"], "U": ["U"]})
    added = table.replace("B", "A").groupby(["region", "arm"]).sum().reset_index()
    first, second = (mrct.fit(t, trials.endpoint("poisson")) for t in (pooled, trials.trial(added)))
    pd.testing.assert_frame_equal(first.summary(), second.summary())
    with pytest.warns(mrct.DataWarning, match="if the rows are totals"):
        mrct.fit(trials.trial(table.replace("B", "A")), trials.endpoint("poisson"))


def test_overdispersed_counts_are_noticed_and_a_strong_covariate_is_not_mistaken_for_them():
    with pytest.warns(mrct.DataWarning, match="negative-binomial"):
        mrct.fit(trials.trial(trials.frame("negative-binomial")), trials.endpoint("poisson"))
    data = trials.frame("poisson", slopes=(1, 1))
    fit = mrct.fit(trials.trial(data), trials.endpoint("poisson", covariates=["age", "smoker"]))
    assert [text for text in fit.warnings if "conflict with the pooled" not in text] == []
