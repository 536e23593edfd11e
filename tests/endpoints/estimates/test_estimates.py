import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from tests.support import OVERALL_IS_NOT_POOLED

LIMITS = {"lower": "lower", "upper": "upper"}


def fit(table, measure="hazard_ratio", estimate="hr", trial=None, **options):
    trial = mrct.Trial(table, "region", **(trial or {}))
    return mrct.fit(trial, mrct.Estimates(measure, estimate, **options))


@pytest.fixture
def plato():
    return mrct.datasets.load("plato")


def test_every_way_of_writing_a_table_gives_one_answer(plato):
    expected = fit(plato, **LIMITS).summary()
    logs = plato.assign(**{c: np.log(plato[c]) for c in ("hr", "lower", "upper")})
    se = (logs["upper"] - logs["lower"]) / (2 * 1.959963985)
    narrow = logs.assign(lower=logs["hr"] - 1.644853627 * se, upper=logs["hr"] + 1.644853627 * se)
    cells = plato.assign(hr=[f"{r.hr} ({r.lower}–{r.upper})" for r in plato.itertuples()])
    for other in (
        fit(logs, **LIMITS, log_scale=True),
        fit(plato.assign(se=se), se="se"),
        fit(narrow, **LIMITS, log_scale=True, level=0.9),
        fit(cells),
    ):
        pd.testing.assert_frame_equal(other.summary(), expected)


@OVERALL_IS_NOT_POOLED
def test_the_default_prior_of_a_difference_follows_its_units(plato):
    table = plato.assign(se=[0.1, 0.2, 0.05, 0.1])
    options = {"se": "se", "size": "n", "better": "higher"}
    large = table.assign(hr=1000 * table["hr"], se=1000 * table["se"])
    first, second = (fit(t, "difference", **options).sharing() for t in (table, large))
    pd.testing.assert_frame_equal(first, second)
    with pytest.raises(mrct.InputError, match="needs the regions' sizes"):
        fit(table, "difference", se="se", better="higher")


def test_pooled_rows_combine_by_inverse_variance():
    table = pd.DataFrame(
        {"region": list("ABC"), "hr": [0.1, -0.4, 0], "se": [0.1, 0.2, 0.3], "n": 9}
    )
    pooling = {"pooling": {"AB": ["A", "B"]}}
    observed = fit(table, trial=pooling, se="se", size="n", log_scale=True).observed(scale="model")
    assert observed.loc["AB", ["n", "estimate", "se"]].tolist() == pytest.approx([18, 0, 125**-0.5])


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("hr", 2.0, "row.* 1: an interval that excludes its estimate"),
        ("lower", 3.0, "not below the upper"),
        ("lower", -0.2, "set log_scale"),
        ("n", 0, "counts below 1"),
    ],
)
def test_bad_tables(plato, column, value, message):
    plato.loc[1, column] = value
    with pytest.raises(mrct.InputError, match=message):
        fit(plato, **LIMITS, size="n")


def test_no_standard_error_is_assumed(plato):
    with pytest.raises(mrct.InputError, match="without their uncertainty"):
        fit(plato)


def test_likely_slips_get_a_warning(plato):
    with pytest.warns(mrct.DataWarning, match="lie around 1"):
        fit(plato, **LIMITS, log_scale=True)
    with pytest.warns(mrct.DataWarning, match="taken to be better"):
        fit(plato, "odds_ratio", **LIMITS)
    with pytest.warns(mrct.DataWarning, match="North America are far from symmetric"):
        fit(plato.replace(1.67, 16.7), **LIMITS)
