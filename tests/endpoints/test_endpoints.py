import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import special

import bayes_mrct as mrct
from tests import reference_cases as cases
from tests import trials


@pytest.mark.parametrize("kind", trials.KINDS)
def test_raw_effects_are_maximum_likelihood(kind):
    data = trials.frame(kind)
    options = {"intervals": 1} if kind == "survival" else {}
    endpoint = trials.endpoint(kind, covariates=["age"], **options)
    observed = trials.quiet_fit(trials.trial(data), endpoint).observed(scale="model")
    for term, rows in (("arm", observed[:1]), ("arm:C(region)", observed[1:])):
        formula = f"y ~ 0 + C(region) + age + {term}"
        if kind == "continuous":
            theirs = smf.ols(formula, data).fit()
        elif kind == "binary":
            theirs = smf.logit(formula, data).fit(disp=0)
        else:
            model = smf.negativebinomial if kind == "negative-binomial" else smf.poisson
            theirs = model(formula, data, exposure=data["time"]).fit(disp=0, method="newton")
        assert rows["estimate"].to_numpy() == pytest.approx(
            theirs.params.filter(like="arm"), abs=1e-4
        )
        assert rows["se"].to_numpy() == pytest.approx(theirs.bse.filter(like="arm"), abs=1e-4)


def test_a_raw_effect_that_does_not_exist_is_shown_as_such():
    fit = cases.fitted("binary_sparse")[1]
    assert fit.observed()["estimate"].isna().pipe(lambda x: list(x.index[x])) == ["FRAN", "ROMA"]
    assert "not estimable" in str(fit)
    assert cases.fitted("survival_sparse")[1].to_dict()["regions"][0]["observed"]["se"] is None


@pytest.mark.parametrize("kind", trials.KINDS)
def test_a_region_with_one_arm_borrows_its_effect(kind):
    data = trials.frame(kind).query("code > 0 or arm == 1")
    fit = trials.quiet_fit(trials.trial(data), trials.endpoint(kind))
    assert any("One arm only in R00" in text for text in fit.warnings)
    assert np.isnan(fit.observed().loc["R00", "estimate"])
    overall = fit.summary(scale="model")["sd"].iloc[0]
    assert overall == pytest.approx(fit.observed(scale="model")["se"].iloc[0], rel=0.1)
    # It gives no evidence: where it stands is the prior's doing alone.
    evidence = fit.partitions().set_index(fit.partitions()["blocks"].map(str))["log_evidence"]
    together = evidence[["[['R00', 'R01', 'R02']]", "[['R00'], ['R01', 'R02']]"]]
    assert together.iloc[0] == pytest.approx(together.iloc[1], abs=0.02)


@pytest.mark.parametrize(
    ("better", "margin"), [("lower", 1.3), ("lower", 1 / 1.3), ("higher", 1.3)]
)
def test_noninferiority_is_taken_in_the_harmful_direction(better, margin):
    endpoint = trials.endpoint("survival", better=better, noninferiority=margin)
    fit = mrct.fit(
        trials.trial(trials.frame("survival")), endpoint, {"partitions": {"max_blocks": 1}}
    )
    row = fit.summary(scale="model").iloc[0]
    gain = -row["mean"] if better == "lower" else row["mean"]
    assert row["prob_noninferior"] == pytest.approx(special.ndtr((gain + np.log(1.3)) / row["sd"]))
    assert "non-inferiority" in fit.sentence()


def changed(kind, column, value, rows=(3,)):
    data = trials.frame(kind, sizes=(20, 20)).astype({column: float})
    data.loc[list(rows) or slice(None), column] = value
    return data


@pytest.mark.parametrize(
    ("kind", "data", "message"),
    [
        ("survival", ("time", -1), "column 'time', row.* 3: negative times"),
        ("survival", ("y", 2), "column 'y', row.* 3: values other than 0 and 1"),
        ("survival", ("y", 0, ()), "no events at all"),
        ("survival", ("time", 0, ()), "every time is 0"),
        ("continuous", ("y", np.nan), "row.* 3: missing values"),
        ("continuous", ("y", 0.1, ()), "does not vary"),
        ("binary", ("y", 2), "row.* 3: values other than 0 and 1"),
        ("binary", ("y", 1, ()), "every patient has the event"),
        ("poisson", ("y", -1), "row.* 3: negative counts"),
        ("poisson", ("y", 1.5), "row.* 3: fractional counts"),
        ("poisson", ("y", 0, ()), "no events at all"),
        ("poisson", ("time", 0), "row.* 3: zero or negative exposure"),
    ],
)
def test_bad_data(kind, data, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.fit(trials.trial(changed(kind, *data)), trials.endpoint(kind))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: mrct.Continuous("y"), "which way is better"),
        (lambda: mrct.Continuous("y", better="less"), "The choices are 'lower', 'higher'"),
        (lambda: mrct.Continuous("yy", better="lower"), "Did you mean 'y'"),
        (lambda: mrct.Continuous("y", better="lower", covariates="y"), "the endpoint itself"),
        (lambda: mrct.Continuous("y", better="lower", covariates="code"), "code.*region"),
        (lambda: mrct.Survival("time"), "either event"),
        (lambda: mrct.Survival("y", "y"), "for two purposes"),
        (lambda: mrct.Survival("time", "y", intervals=0), "from 1 to 100"),
        (lambda: mrct.Survival("time", "y", cuts=[1, 0.5]), "must increase"),
        (lambda: mrct.Survival("time", "y", cuts=[30]), "not before the longest time"),
        (lambda: mrct.Survival("time", "y", noninferiority=1), "no difference at all"),
        (lambda: mrct.Binary(events="y", better="lower"), "both events and total"),
        (lambda: mrct.Count("y", dispersion="negbin"), "'negative-binomial'"),
        (lambda: mrct.Estimates("difference", "y", se="time"), "no arms"),
        (lambda: "survival", "must be an endpoint"),
    ],
)
def test_bad_endpoints(make, message):
    with pytest.raises(mrct.InputError, match=message):
        mrct.fit(trials.trial(trials.frame("survival", sizes=(20, 20))), make())


def test_bad_counts():
    counts = pd.DataFrame({"region": list("AABB"), "arm": [0, 1] * 2, "y": [1, 9, 2, 3], "time": 8})
    with pytest.raises(mrct.InputError, match=r"row.* 1: more events than 'time'"):
        mrct.fit(trials.trial(counts), mrct.Binary(events="y", total="time", better="lower"))
    with pytest.raises(mrct.InputError, match="say nothing of the dispersion"):
        mrct.fit(trials.trial(counts), trials.endpoint("negative-binomial"))
    with pytest.raises(mrct.InputError, match="use Estimates"):
        mrct.fit(trials.trial(counts), trials.endpoint("continuous"))


@pytest.mark.parametrize(
    ("kind", "sizes", "share"),
    [
        ("binary", (20,) * 4, "10%"),
        ("survival", (12,) * 4, "10%"),
        ("binary", (60,) * 4, None),
        ("survival", (30,) * 4, None),
        ("binary", (6, 6, 400), None),
        ("poisson", (12,) * 4, None),
    ],
)
def test_the_bias_from_small_regions_gets_a_warning(kind, sizes, share):
    trial = trials.trial(trials.frame(kind, sizes=sizes))
    fit = trials.quiet_fit(trial, trials.endpoint(kind), method="laplace")
    said = [text for text in fit.warnings if "very small regions" in text]
    assert len(said) == bool(share)
    assert not share or f"about {share} of its logarithm" in said[0]
