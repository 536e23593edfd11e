"""What the repeated-measures endpoint reads, and what it refuses."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from tests.cli.draft.test_init import init
from tests.endpoints.repeated import cases
from tests.support import expects, public_data

DATA = cases.frame()
FIRST = DATA.drop_duplicates("id")
NAMED = DATA.replace(
    {"visit": dict(zip(cases.WEEKS, ["Start", "Mid", "Late", "End"], strict=True))}
)


def with_rows(rows, **flags):
    """The data and some more rows; each flag has its value in those, and then in the others."""
    return pd.concat(
        [x.assign(**{k: v[i] for k, v in flags.items()}) for i, x in enumerate([rows, DATA])],
        ignore_index=True,
    )


def changed(column, value):
    return DATA.assign(**{column: DATA[column].mask(DATA.index == 1, value)})


def summary(*arguments, **options):
    return cases.fit(*arguments, **options).summary().to_numpy()


BAD = {
    'patient and visit.*ANL01FL = "Y"': (with_rows(DATA[:3], ANL01FL=("", "Y")), {}),
    'imputation = "_Imputation_"': (with_rows(DATA, _Imputation_=(1, 2)), {}),
    "copies of each other": (with_rows(DATA[:3]), {}),
    'carried forward.*DTYPE = ""': (DATA.assign(DTYPE=np.where(DATA.index % 9, "", "LOCF")), {}),
    r'baseline rows.*visit = \["Week 4"': (with_rows(FIRST.assign(visit="Baseline")), {}),
    "baseline rows.*found 'Week 0'": (with_rows(FIRST.assign(visit="Week 0")), {}),
    "baseline rows.*found 'Day 1'": (with_rows(FIRST.assign(visit="Day 1", y=0.0)), {}),
    "baseline rows.*found 'V1'": (with_rows(FIRST.assign(visit="V1"), ABLFL=("Y", "")), {}),
    "no outcome at the visit 'Week 42', which is given in `at`": (DATA, {"at": "Week 42"}),
    "'Week 2', which is given in `visits`": (DATA, {"visits": ["Week 2", *cases.WEEKS]}),
    "`visits` does not list.*'Week 4'": (DATA, {"visits": cases.WEEKS[1:]}),
    "twice": (DATA, {"at": ["Week 24", "week 24"]}),
    "at must name visits": (DATA, {"at": []}),
    "two arms": (changed("arm", "treated"), {}),
    "two regions": (changed("region", "C"), {}),
    "rows .*two regions": (with_rows(DATA.query("region == 'A'").assign(region="D")), {}),
    "needs the order of the visits": (NAMED, {"at": "End", "covariance": "ar1"}),
    "visits, and the limit is 30": (DATA.assign(visit=1 + DATA.index % 31), {"at": 3}),
    "one visit only": (DATA.query("visit == 'Week 24'"), {}),
    "no region has outcomes in both arms": (
        DATA.query("visit != 'Week 24' | arm == 'control'"),
        {},
    ),
    "base at Week 8 cannot be told": (DATA.assign(base=DATA.base * (DATA.visit != "Week 8")), {}),
    "Did you mean 'toeplitz'": (DATA, {"covariance": "toep"}),
}


@pytest.mark.parametrize("message", BAD)
def test_bad_input_is_refused(message):
    data, options = BAD[message]
    with pytest.raises(mrct.InputError, match=message):
        cases.fit(data, **options)


def test_the_trial_needs_an_id():
    with pytest.raises(mrct.InputError, match='such as id = "id"'):
        cases.fit(DATA, {"id": None})


def test_a_covariance_that_does_not_converge_is_never_replaced():
    early = DATA["id"] % 2 == 0
    apart = DATA[DATA["visit"] != np.where(early, "Week 24", "Week 4")]
    few = DATA[
        DATA["id"].isin(FIRST.query("region != 'C'").groupby(["region", "arm"]).head(2)["id"])
    ]
    for data in (apart, few):
        with pytest.raises(mrct.ConvergenceError, match=r'unstructured.*did not converge.*"ar1"'):
            cases.fit(data)
        assert cases.fit(data, covariance="ar1").to_dict()["repeated"]["covariance"] == "ar1"


def test_the_order_of_the_visits_is_found_or_stated():
    expected = summary(DATA, covariance="ar1")
    options, order = {"covariance": "ar1", "at": "End"}, ["Start", "Mid", "Late", "End"]
    for found in (
        summary(DATA.astype({"visit": "category"}), covariance="ar1"),
        summary(NAMED, visits=order, **options),
        summary(NAMED.assign(visitN=NAMED["visit"].map(order.index)), **options),
        summary(NAMED.assign(visit=pd.Categorical(NAMED["visit"], order)), **options),
    ):
        assert found == pytest.approx(expected)
    assert summary(DATA, covariance="ar1", visits=sorted(cases.WEEKS)) != pytest.approx(expected)
    assert summary(NAMED, at="End") == pytest.approx(summary(DATA))


def test_blank_outcomes_are_missed_visits_and_everyone_is_counted():
    blank = FIRST.assign(visit="Baseline", y=np.nan, base=np.nan)
    data = with_rows(pd.concat([blank, blank[:2].assign(id=[901, 902])]))
    with pytest.warns(mrct.DataWarning, match="blank at every visit for 2 of the .*A 2"):
        fit = mrct.fit(*cases.arguments(data))
    assert fit.summary().to_numpy() == pytest.approx(summary(DATA))
    assert fit.analysis_set()[["dropped", "analysed"]].sum().tolist() == [2, len(FIRST)]
    assert fit.tables["dropout"]["patients"][:2].sum() == 2 + len(FIRST)
    ages = mrct.describe(fit.trial, fit.endpoint, baseline=["age"], fit=fit).tables["balance"]
    assert ages["mean"].iloc[0] == pytest.approx(FIRST.query("region == 'A'")["age"].mean())


def test_imputed_copies_that_are_alike_give_the_estimates_of_one():
    found = cases.fit(with_rows(DATA, copy=(1, 2)), {"imputation": "copy"}).observed()
    assert found.to_numpy() == pytest.approx(cases.fit(DATA).observed().to_numpy())


def test_each_region_may_number_its_own_patients():
    fit = cases.fit(DATA.assign(id=DATA["id"] - DATA.groupby("region")["id"].transform("min")))
    assert fit.summary().to_numpy() == pytest.approx(summary(DATA))
    assert fit.analysis_set()["analysed"].sum() == len(FIRST)
    assert "numbered within region" in " ".join(str(fit).split())


@expects("Dropout before Week 24")
def test_a_region_with_no_patient_at_the_visit_borrows_its_effect():
    with pytest.warns(mrct.DataWarning, match="no patient at Week 24 in A.*borrows its effect"):
        fit = mrct.fit(*cases.arguments(DATA.query("region != 'A' | visit != 'Week 24'")))
    table = fit.summary(scale="model")
    assert np.isnan(fit.observed().loc["A", "estimate"])
    assert table["mean"].min() <= table.loc["A", "mean"] < 0
    assert table.loc["A", "sd"] > 2 * table.loc["B", "sd"] > 2 * table.loc["Overall", "sd"]
    own = fit.tables["visit_differences"].query("region == 'A'")
    assert own["estimate"].isna().tolist() == [False, False, False, True]


@pytest.mark.parametrize(
    ("name", "regions"), [("antidepressant", 17), ("adas", 11), ("cdystonia", 9)]
)
@pytest.mark.filterwarnings("ignore::bayes_mrct.errors.MrctWarning")
def test_public_trials_run_from_their_files(name, regions, tmp_path):
    plan = cases.public_plan(name, tmp_path)
    fit = plan.fit()
    overall, primary = fit.summary(scale="model").iloc[0], fit._state.model.classical.primary()
    assert len(fit.regions) == regions
    assert abs(overall["mean"] - primary.estimate) < primary.se


def test_init_drafts_the_endpoint_for_a_bds_file(tmp_path):
    data = mrct.datasets.load("repeated_simulated").assign(PARAMCD="TOTAL", DTYPE="", ANL01FL="Y")
    first = data.drop_duplicates("USUBJID")
    more = [first.assign(AVISIT="Baseline", AVISITN=0, CHG=0), first.assign(AVISIT="Unscheduled")]
    carried = data.drop_duplicates("USUBJID", keep="last").query("AVISITN < 12")
    more += [carried.assign(AVISIT="Week 12", AVISITN=12, DTYPE="LOCF"), first.assign(ANL01FL="")]
    pd.concat([data, *more]).to_csv(tmp_path / "adqs.csv", index=False)
    path = tmp_path / "plan.toml"
    assert "Fill in better," in init(tmp_path / "adqs.csv", path)[1]
    path.write_text(path.read_text().replace('# better = ""', 'better = "lower"'))
    expected = read_plan(mrct.datasets.plan("repeated_simulated")).fit()
    assert read_plan(path).endpoint == expected.endpoint
    assert read_plan(path).fit().summary().equals(expected.summary())


def test_init_recognises_the_cdisc_pilot(tmp_path):
    decided = {"treated": '"Xanomeline High Dose"'}
    plan, _ = init(public_data("adam/adadas_actot.csv"), tmp_path / "plan.toml", decided=decided)
    assert plan["data"]["where"] == {"PARAMCD": "ACTOT", "ANL01FL": "Y", "ITTFL": "Y", "DTYPE": ""}
    assert (plan["endpoint"]["type"], plan["endpoint"]["at"]) == ("repeated", "Week 24")
