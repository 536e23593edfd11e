"""Ids that start again in each region give the results of ids that do not, in every analysis."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from tests import trials
from tests.options.support import QUIET

pytestmark = QUIET
CONTINUOUS = trials.endpoint("continuous")


def patients():
    """`own` starts again in each region, and `unique` does not."""
    data = trials.frame("continuous", (120, 80, 100), (-0.5, -0.5, -0.5))
    own = data.groupby("region").cumcount() + 1
    late = (data["region"] == "R01") & (own > 40)
    return data.assign(own=own, unique=data.index, cohort=np.where(late, "late", "main"))


def under_both_ids(analyse):
    ours, theirs = (analyse(id) for id in ("own", "unique"))
    pd.testing.assert_frame_equal(ours, theirs)
    return ours


def test_one_row_for_each_patient_and_an_extension():
    def analyse(id):
        trial = trials.trial(patients(), id=id, extension={"cohort": "late"})
        return mrct.fit(trial, CONTINUOUS).summary()

    assert under_both_ids(analyse)["n"].tolist() == [260, 120, 80, 100]


def test_repeated_measures_with_an_extension_and_subgroups_of_imputed_copies():
    rng, data = np.random.default_rng(1), patients()
    visits = pd.concat(data.assign(week=x, y=data["y"] + rng.normal(size=300)) for x in (4, 8))
    copies = pd.concat(visits.assign(m=m).sample(frac=1, random_state=m) for m in (1, 2))
    endpoint = mrct.Repeated("y", "week", at=8, better="lower")

    def analyse(id):
        trial = trials.trial(copies, id=id, imputation="m", extension={"cohort": "late"})
        described = mrct.describe(trial, endpoint, modifiers=["smoker"]).tables["subpopulations"]
        return pd.concat([described, mrct.fit(trial, endpoint).analysis_set()])

    under_both_ids(analyse)


def test_the_subjects_table_and_the_adverse_events():
    data = patients()
    events = data.query("region == 'R01' and own <= 30")

    def analyse(id):
        outcomes = data[["region", id, "y"]][5:].sample(frac=1, random_state=0)
        trial = trials.trial(outcomes, id=id, subjects=data[["region", id, "arm", "age"]])
        fit = mrct.fit(trial, trials.endpoint("continuous", covariates=["age"]))
        tables = (
            fit.summary(),
            fit.analysis_set(),
            mrct.safety(trial, events[["region", id]]).summary(),
        )
        return pd.concat(tables)

    under_both_ids(analyse)


def test_another_table_must_then_name_the_region():
    data = patients()
    message = "start again in each 'region'.*Add the column 'region' to"
    with pytest.raises(mrct.InputError, match=message):
        mrct.safety(trials.trial(data, id="own"), data[["own"]][:9])
    with pytest.raises(mrct.InputError, match=message):
        trials.trial(data[["own", "y"]], id="own", subjects=data[["region", "own", "arm"]])


def test_a_few_shared_ids_are_still_an_error():
    data = patients()
    data.loc[[150, 250], "unique"] = [3, 4]
    with pytest.raises(mrct.InputError, match="more than one row per subject"):
        mrct.fit(trials.trial(data, id="unique"), CONTINUOUS)


@pytest.mark.parametrize("kind", ["continuous", "binary"])
def test_the_same_patients_under_two_factors_are_not_taken_for_new_ones(kind):
    data = trials.frame(kind).reset_index(names="id")
    stacked = pd.concat([data, data.assign(region=data["smoker"].map({0: "Never", 1: "Ever"}))])
    with pytest.raises(mrct.InputError, match="more than one row per subject"):
        mrct.fit(trials.trial(stacked, id="id"), trials.endpoint(kind))


def test_copied_outcomes_are_refused_although_other_columns_differ():
    data = trials.frame("binary")[["region", "arm", "y"]].reset_index(names="id")
    stacked = pd.concat([data, data.assign(region="Pool")], ignore_index=True).reset_index()
    with pytest.raises(mrct.InputError, match="patients who are in two regions"):
        mrct.fit(trials.trial(stacked, id="id"), trials.endpoint("binary"))


def visits():
    rng, data = np.random.default_rng(1), patients()[["region", "arm", "y", "own", "unique"]]
    each = (data.assign(week=x, y=data["y"] + rng.normal(size=300)) for x in (4, 8, 12))
    return pd.concat(each, ignore_index=True)


def test_visits_given_as_regions_do_not_multiply_the_patients():
    with pytest.raises(mrct.InputError, match="more than one row per subject"):
        mrct.fit(trials.trial(visits(), region="week", id="unique"), CONTINUOUS)


def test_patients_who_move_between_regions_are_not_taken_for_new_ones():
    data = visits()
    data["region"] = np.random.default_rng(2).choice(["Mild", "Severe"], len(data))
    data["y"] = np.random.default_rng(3).normal(size=len(data))
    with pytest.raises(mrct.InputError, match="patients who are in two regions"):
        mrct.fit(trials.trial(data, id="unique"), mrct.Repeated("y", "week", 12, better="lower"))


def test_rows_that_a_filter_removes_do_not_make_the_ids_start_again():
    data = patients().assign(factor="place")
    by_smoking = data.assign(factor="smoking", region=data["smoker"].map({0: "Never", 1: "Ever"}))
    trial = trials.trial(pd.concat([data, by_smoking]), id="unique", where={"factor": "smoking"})
    overall = mrct.safety(trial, data[["unique", "region"]][::5]).summary().iloc[0]
    assert overall[["patients_control", "patients_treated"]].tolist() == [30, 30]


def test_dates_that_rise_with_the_ids_are_no_sign_of_copies_and_the_model_says_how_ids_run():
    data = patients().assign(day=lambda x: 3 * x["own"] + x["code"]).sample(frac=1, random_state=0)
    fit = mrct.fit(trials.trial(data, id="own"), CONTINUOUS)
    assert "patients numbered within region" in fit.to_dict()["model"]
    assert len(trials.trial(visits(), id="own").select(["week"], repeated=True)) == 900


def test_rare_events_in_like_arms_are_not_taken_for_copies():
    data = patients().assign(y=lambda x: (x.index % 37 == 0) * 1)
    assert mrct.fit(trials.trial(data, id="own"), trials.endpoint("binary")).regions


def test_a_saved_part_remembers_that_its_ids_start_again(tmp_path):
    data = patients()
    data["chosen"] = (data["own"] % 3 == data["code"]) | (data["own"] == 41)
    trial = trials.trial(data, id="own", where={"chosen": True}, extension={"cohort": "late"})
    fit = mrct.fit(trial, CONTINUOUS)
    fit.save(tmp_path / "fit.nc", include_data=True)
    loaded = mrct.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(mrct.fit(loaded.trial, loaded.endpoint).summary(), fit.summary())
