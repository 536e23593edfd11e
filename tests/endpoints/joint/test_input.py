"""Patients and visits as users bring them."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.cli.plan import read_plan
from bayes_mrct.model.endpoint import make_model
from tests.endpoints.joint import cases
from tests.support import OVERALL_IS_NOT_POOLED, REFERENCE, expects, public_data


@pytest.fixture
def patients():
    return cases.tables()[0]


@pytest.fixture
def visits():
    return cases.tables()[1]


def model_of(patients, visits, prior=None, **options):
    return make_model(*cases.arguments(patients, visits, **options), prior)


def assert_same(fit, other):
    assert cases.numbers(fit) == pytest.approx(cases.numbers(other), abs=1e-6)


def test_row_order_and_the_type_of_ids_do_not_matter(patients, visits, tmp_path):
    visits.sample(frac=1, random_state=1).to_csv(tmp_path / "visits.csv", index=False)
    shuffled = patients.sample(frac=1, random_state=2).astype({"id": str})
    assert_same(mrct.fit(*cases.arguments(shuffled, tmp_path / "visits.csv")), cases.plain_fit())


def test_one_long_table_is_two_tables(patients, visits):
    visits = visits[visits["id"] % 5 > 0]
    long = patients.merge(visits, how="left").sample(frac=1, random_state=1)
    options = {"covariates": ["age"], "marker": {"covariates": ["age", "dose"]}}
    one, two = (
        mrct.fit(*cases.arguments(*x, **options)) for x in ((long, None), (patients, visits))
    )
    assert_same(one, two)
    assert one.summary()["n"].iloc[0] == 900
    assert "none for 180 of the patients" in one.to_dict()["model"]
    assert one.provenance["rows_used"] == len(long)
    model = one._state.model
    assert np.array_equal(
        one.trial.data["years"].to_numpy()[model.data.rows.index], model.data.grid.recorded
    )


def test_a_long_table_must_agree_with_itself(patients, visits):
    long = patients.merge(visits)
    long.loc[long.query("id == 103").index[0], "years"] += 1
    with pytest.raises(mrct.InputError, match=r"'years', rows at index 8, 9, .*change within a"):
        model_of(long, None)


def test_units_and_names_do_not_matter(patients, visits):
    def fit(clock, unit, origin, names):
        own = patients.assign(years=patients["years"] * clock, region=patients["region"].map(names))
        seen = visits.assign(year=visits["year"] * clock, level=visits["level"] * unit + origin)
        marker = {"knots": [2 * clock], "random": "slope", "covariates": ["age"]}
        return mrct.fit(*cases.arguments(own, seen, marker=marker))

    patients, visits = cases.tables(slope=True)
    plain = fit(1, 1, 0, {"A": "A", "B": "B", "C": "C"})
    other = fit(365.25, -1e-3, 50, {"A": "Z", "B": "Y", "C": "X"})
    assert cases.numbers(other)[[0, 3, 2, 1]] == pytest.approx(cases.numbers(plain), abs=2e-3)
    association = other.tables["association"]["mean"] * [-1e-3, -1e-3 / 365.25]
    assert association.to_numpy() == pytest.approx(plain.tables["association"]["mean"], rel=1e-3)
    leading = [x.tables["partition_pairs"]["probability"].to_numpy() for x in (plain, other)]
    assert leading[0] == pytest.approx(leading[1], abs=1e-3)


def test_visits_of_patients_whom_the_trial_leaves_out_are_passed_over(patients, visits, tmp_path):
    patients.loc[patients["id"] % 9 == 0, "arm"] = 2
    both = pd.concat([visits.assign(test="LEVEL"), visits.assign(test="OTHER", level=0.0)])
    options = {"trial": {"treated": 1}, "marker": {"where": {"test": "LEVEL"}}}
    fit = mrct.fit(*cases.arguments(patients, both, **options))
    kept = visits[visits["id"] % 9 > 0]
    assert_same(fit, mrct.fit(*cases.arguments(patients.query("arm < 2"), kept)))
    fit.save(tmp_path / "fit.nc", include_data=True)
    loaded = mrct.load(tmp_path / "fit.nc")
    assert_same(mrct.fit(loaded.trial, loaded.endpoint), fit)


def test_unknown_patients_are_named(patients, visits):
    visits.loc[3, "id"] = 9999
    with pytest.raises(mrct.InputError, match=r"visits' data frame.*index 3.*unknown patients"):
        model_of(patients, visits)
    (note,) = model_of(patients, visits, trial={"missing": "drop"}).warnings
    assert "(row at index 3)" in str(note)
    with pytest.raises(mrct.InputError, match="No visit in"):
        model_of(patients, visits.assign(id=visits["id"] + 5000))


def test_visits_after_the_event_are_named_and_left_out(patients, visits):
    early = patients.query("event == 1 and years < 5")["id"].iloc[0]
    visits.loc[len(visits)] = [early, 5.5, 20.0, 0]
    with pytest.warns(mrct.DataWarning, match=f"{len(visits) - 1}: visits after the event"):
        fit = mrct.fit(*cases.arguments(patients, visits))
    assert_same(fit, cases.plain_fit())


def test_missing_covariates_are_refused_or_cost_only_their_visits(patients, visits):
    patients.loc[0, "age"] = np.nan
    with pytest.raises(mrct.InputError, match=r"'age'.*missing values"):
        model_of(patients, visits, marker={"covariates": ["age"]})
    model = model_of(patients, visits, marker={"covariates": ["age"]}, trial={"missing": "drop"})
    assert (len(model.data.grid.recorded), 0 in model.data.visits.patient) == (900, False)
    assert "rows at index 0, 1, 2, 3, 4)" in str(model.warnings[0])


def test_an_arm_without_markers_is_kept_with_a_warning(patients, visits):
    seen = visits[visits["id"].isin(patients.query("region != 'A'")["id"])]
    with pytest.warns(mrct.DataWarning, match="no value after baseline for a whole arm in A"):
        fit = mrct.fit(*cases.arguments(patients, seen, marker={"margin": 0.2}))
    assert fit.summary()["n"].iloc[1] == 200
    assert np.isfinite(fit.tables["marker_consistency"]["probability"]).all()


def test_a_region_with_one_arm_has_no_weight_in_either_part(patients, visits):
    patients = patients.query("region != 'A' or arm == 0")
    trial, joint = cases.arguments(patients, visits[visits["id"].isin(patients["id"])])
    with pytest.warns(mrct.DataWarning, match="One arm only in A"):
        fit = mrct.fit(trial, joint, {"association": cases.NO_ASSOCIATION})
    with pytest.warns(mrct.DataWarning, match="One arm only in A"):
        survival = mrct.fit(trial, mrct.Survival("years", "event", intervals=3))
    assert len(fit.warnings) == 1
    local = [x.consistency(1.3, local="refit").local.to_numpy() for x in (fit, survival)]
    assert local[0] == pytest.approx(local[1], abs=2e-3)
    assert_weighed_by_visits(fit, patients.query("region != 'A'").merge(visits))


def assert_weighed_by_visits(fit, counted):
    means = fit.tables["marker_effects"].pivot(index="region", columns="term", values="mean")
    shares = counted["region"].value_counts(normalize=True)
    expected = shares @ means.loc[shares.index]
    assert means.loc["Overall"].to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-9)


def test_a_region_with_short_follow_up_is_named(patients, visits):
    elsewhere = visits["id"].isin(patients.query("region != 'A'")["id"])
    (note,) = model_of(patients, visits[elsewhere | (visits["year"] <= 2)]).warnings
    assert "too few visit times in an arm of A" in str(note)
    with pytest.warns(mrct.DataWarning, match="no value after baseline for a whole arm in A"):
        fit = mrct.fit(*cases.arguments(patients, visits[elsewhere | (visits["year"] == 0)]))
    assert_weighed_by_visits(fit, patients.merge(visits[elsewhere]))
    control = visits["id"].isin(patients.query("arm == 0")["id"])
    with pytest.raises(mrct.InputError, match="after baseline in one region or one arm only"):
        model_of(patients, visits[control | (visits["year"] == 0)])


def test_a_baseline_without_error_is_doubted(patients, visits):
    visits["base"] = visits.groupby("id")["level"].transform("first")
    visits["change"] = visits["level"] - visits["base"]
    for marker, message in (
        ({"value": "change"}, "same for all patients"),
        ({"covariates": ["dose", "base"]}, "equals the covariate 'base'"),
    ):
        (note,) = model_of(patients, visits, marker=marker).warnings
        assert message in str(note)
        assert not model_of(patients, visits.query("year > 0"), marker=marker).warnings


def test_visits_from_a_sheet_or_another_code_page(patients, visits, tmp_path):
    with pd.ExcelWriter(tmp_path / "trial.xlsx") as book:
        patients[:5].to_excel(book, sheet_name="patients", index=False)
        visits.to_excel(book, sheet_name="visits", index=False)
    fit = mrct.fit(*cases.arguments(patients, tmp_path / "trial.xlsx", marker={"sheet": "visits"}))
    assert_same(fit, cases.plain_fit())
    assert f"{len(visits):,} visits in trial.xlsx" in fit.to_dict()["model"]
    fit.save(tmp_path / "fit.nc", include_data=True)
    loaded = mrct.load(tmp_path / "fit.nc")
    assert_same(mrct.fit(loaded.trial, loaded.endpoint), fit)

    text = {"encoding": "cp932", "decimal": ","}
    visits.assign(test="血糖値").to_csv(tmp_path / "visits.csv", sep=";", index=False, **text)
    model = model_of(patients, tmp_path / "visits.csv", marker=text)
    assert (model.warnings, model.data.visits.value) == (
        (),
        pytest.approx(visits["level"].to_numpy()),
    )


def test_pooling_and_where_act_on_the_visits_too(patients, visits):
    patients["kept"] = patients["id"] % 3 > 0
    options = {"pooling": {"AB": ["A", "B"]}, "where": {"kept": True}}
    by_hand = patients.query("kept").replace({"region": {"A": "AB", "B": "AB"}})
    expected = mrct.fit(*cases.arguments(by_hand, visits[visits["id"] % 3 > 0]))
    for tables in ((patients, visits), (patients.merge(visits), None)):
        assert_same(mrct.fit(*cases.arguments(*tables, trial=options)), expected)


@pytest.mark.parametrize(
    ("change", "marker", "message"),
    [
        (lambda v: pd.concat([v, v[:1]]), {}, "index 0, 0: duplicate visits"),
        (lambda v: v, {"knots": [2, 6]}, "knots at 6 are outside the data.*0 to 6"),
        (lambda v: v, {"knots": [2.2, 2.4, 2.6]}, "too few visit times"),
        (lambda v: v, {"knots": [3, 2]}, "knots must increase"),
        (lambda v: v, {"visits": [7]}, "`visits` at 7 are outside"),
        (lambda v: v, {"random": "slopes"}, "Did you mean 'slope'"),
        (lambda v: v, {"value": "levl"}, "Did you mean 'level'"),
        (lambda v: v, {"knot": [2]}, "Did you mean 'knots'"),
        (lambda v: v, {"covariates": ["year"]}, "the marker or its time"),
        (lambda v: v, {"covariates": ["arm"]}, "'arm' is collinear"),
        (lambda v: v, {"margin": 0}, "above 0"),
        (lambda v: v, {"where": {"dose": []}}, "no value for 'dose'"),
        (lambda v: None, {}, "one row for each patient.*`file`"),
        (lambda v: None, {"sheet": "visits"}, "for the marker's own `file`"),
        (lambda v: v.assign(year=v["year"] * 12), {"knots": [24]}, "runs to 72.*same units"),
        (lambda v: v.assign(year=v["year"] - 1), {}, "negative times"),
        (lambda v: v.assign(level=np.nan), {}, "no value for any patient"),
        (lambda v: v.assign(level=v["id"]), {}, "never changes within a patient"),
        (lambda v: v.query("year == 0"), {}, "no patient has two visits"),
        (lambda v: v.query("id < 300"), {}, "one region or one arm only"),
        (lambda v: v.drop(columns="id"), {}, "no column 'id'"),
    ],
)
def test_bad_visits_are_named(patients, visits, change, marker, message):
    with pytest.raises(mrct.InputError, match=message):
        model_of(patients, change(visits), marker=marker)


def test_bad_arguments_are_named(patients, visits):
    with pytest.raises(mrct.InputError, match="give the trial's `id`"):
        model_of(patients, visits, trial={"id": None})
    with pytest.raises(mrct.InputError, match=r"prior\.precision has no part"):
        model_of(patients, visits, {"precision": mrct.Gamma(1, 1)})
    improper = {"marker": {"random_precision": mrct.Wishart(1, 1)}}
    with pytest.raises(mrct.InputError, match="must be above 1"):
        model_of(patients, visits, improper, marker={"random": "slope"})


def test_too_many_pairs_are_refused_with_a_remedy_that_works():
    tables = cases.tables((30,) * 7, ratios=(1,) * 7)
    with pytest.raises(mrct.InputError, match=r"50,000 pairs.*max_blocks.*2 in both"):
        model_of(*tables)
    two = {"partitions": {"max_blocks": 2}}
    assert model_of(*tables, {**two, "marker": two}).data.design.n_regions == 7


@pytest.mark.parametrize(
    ("line", "message"),
    [("file = 3", "quotation marks"), ('file = "absent.csv"', "absent.csv"), ("fil = 3", "'file'")],
)
def test_bad_plans_are_named(tmp_path, line, message):
    text = (REFERENCE / "joint.toml").read_text().replace('file = "joint_visits.csv"', line)
    (tmp_path / "plan.toml").write_text(text)
    with pytest.raises(mrct.InputError, match=message):
        read_plan(tmp_path / "plan.toml")


@OVERALL_IS_NOT_POOLED
@expects("The patients' slopes")
@pytest.mark.parametrize("random", ["intercept", "slope"])
def test_aids_trial_runs(random):
    trial = mrct.Trial(public_data("trials/aids.csv"), "prevOI", "drug", "ddC", id="patient")
    marker = mrct.Marker("obstime", "CD4", random=random)
    fit = mrct.fit(trial, mrct.Joint("Time", "death", marker=marker))
    assert fit.summary()["n"].iloc[0] == 467
    assert (fit.tables["association"]["upper"] < 0).all()  # More CD4 cells, fewer deaths.


def test_a_code_for_a_missing_marker_is_noticed(patients, visits):
    name = cases.arguments(patients, visits)[1].marker.value
    visits = visits.copy()
    visits.loc[visits.index[0], name] = -999
    assert any("-999 is far" in str(note) for note in model_of(patients, visits).warnings)
