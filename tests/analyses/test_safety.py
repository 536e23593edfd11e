import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from bayes_mrct.estimators.miettinen_nurminen import MiettinenNurminen, difference_limits
from tests.plots.support import quietly
from tests.support import public_data

SUBJECTS = pd.DataFrame(
    {
        "USUBJID": [f"S{number}" for number in range(10)],
        "COUNTRY": [*"AAAABBBCCC"],
        "TRT01P": ["P", "T"] * 4 + ["T", "Other"],
        "SAFFL": [*"YYYYYYYYNY"],
        "EFFFL": [*"NYYYYYYYYY"],
        "DAYS": 365.25,
    }
)
EVENTS = pd.DataFrame(
    [
        ("S0", "Rash", "N", "Y"),
        ("S1", "Rash", "N", "Y"),
        ("S1", "Rash", "Y", "Y"),
        ("S1", None, "N", "Y"),
        ("S4", "Rash", "N", "N"),
        ("S7", "Cough", "Y", "Y"),
        ("S8", "Cough", "N", "Y"),
        ("S9", "Cough", "N", "Y"),
    ],
    columns=["USUBJID", "TERM", "AESER", "TRTEMFL"],
)
EMERGENT = {"TRTEMFL": "Y"}


def trial(subjects=SUBJECTS, **options):
    """The efficacy data lack S0, who is not in their population, and use ADaM's other name."""
    rows = SUBJECTS[1:][["USUBJID", "TRT01P"]].rename(columns={"TRT01P": "TRTP"})
    options |= {"treated": "T", "subjects": subjects, "where": {"EFFFL": "Y"}}
    return mrct.Trial(rows, "COUNTRY", "TRTP", "P", **options)


def counts(result, term, region="Overall"):
    row = result.summary().set_index(["term", "region"]).loc[term, region]
    return [row[f"{x}_{arm}"] for arm in ("control", "treated") for x in ("patients", "subjects")]


def test_a_patient_counts_once_and_denominators_are_the_safety_population():
    options = {"categories": {"Serious": {"AESER": "Y"}}, "exposure": "DAYS"}
    pooled = trial(pooling={"BC": ["B", "C"]})
    found = mrct.safety(pooled, EVENTS, where=EMERGENT, by="TERM", exposure_unit="days", **options)
    assert counts(found, "Any event") == [1, 4, 2, 4]
    assert counts(found, "Any event", "BC") == [0, 2, 1, 2]
    assert counts(found, "Serious") == [0, 4, 2, 4]
    assert counts(found, "Rash", "A") == [1, 2, 1, 2]
    assert counts(found, "(not coded)") == [0, 4, 1, 4]
    rates = ["exposure_treated", "rate_treated", "event_rate_treated", "risk_difference"]
    assert found.summary().loc[0, rates].tolist() == pytest.approx([4, 50, 100, 0.25])
    assert "2/4 (50.0%)" in str(found) and "S1" not in str(found) + str(found.to_dict())
    shuffled = mrct.safety(
        pooled, EVENTS[::-1], where=EMERGENT, by="TERM", exposure_unit="days", **options
    )
    pd.testing.assert_frame_equal(shuffled.summary(), found.summary())


def test_an_extension_counts_only_in_its_region_and_an_excluded_region_nowhere():
    subjects = SUBJECTS.assign(LATE=[*"NNNNNNNYYY"])
    found = mrct.safety(trial(subjects, extension={"LATE": "Y"}), EVENTS, where=EMERGENT)
    assert (counts(found, "Any event"), counts(found, "Any event", "C")) == (
        [1, 4, 1, 3],
        [0, 0, 1, 1],
    )
    fewer = mrct.safety(trial().without("A"), EVENTS, where=EMERGENT)
    assert counts(fewer, "Any event") == [0, 2, 1, 2]


def test_doubtful_input_is_warned_of():
    with pytest.warns(mrct.DataWarning, match="1 of the events .* are not treatment-emergent"):
        mrct.safety(trial(), EVENTS)
    with pytest.warns(mrct.DataWarning, match="never holds 'Rsh'. Did you mean 'Rash'"):
        mrct.safety(trial(), EVENTS, where=EMERGENT, categories={"Skin": {"TERM": "Rsh"}})
    switched = trial(SUBJECTS.assign(TRT01A=["T", *SUBJECTS["TRT01P"][1:]]))
    with pytest.warns(mrct.DataWarning, match="1 of them received another treatment"):
        mrct.safety(switched, EVENTS, where=EMERGENT)
    treated = mrct.safety(switched, EVENTS, where=EMERGENT, arm="TRT01A")
    assert counts(treated, "Any event") == [0, 3, 3, 5]


@pytest.mark.parametrize(
    ("events", "options", "message"),
    [
        (EVENTS.replace("S7", "X7"), {}, "subjects who are not in the trial's data"),
        (EVENTS, {"by": "TREM"}, "Did you mean 'TERM'"),
        (EVENTS, {"by": "USUBJID"}, "identifies subjects"),
        (EVENTS, {"categories": {"Serious": "AESER"}}, "must map columns to values"),
        (EVENTS, {"exposure_unit": "days"}, "needs `exposure`"),
    ],
)
def test_bad_input_is_refused_without_naming_a_subject(events, options, message):
    with pytest.raises(mrct.InputError, match=message) as caught:
        mrct.safety(trial(), events, where=EMERGENT, **options)
    assert "X7" not in str(caught.value)


def test_the_limits_invert_the_score_test():
    events, total = (
        np.array([[65, 76], [0, 3], [0, 0], [9, 0]]),
        np.array([[86, 84], *[[9, 7]] * 3]),
    )
    limits = difference_limits(events, total).T
    for some, size, found in zip(events, total, limits, strict=True):
        single = MiettinenNurminen.of_tables("", some[None], size[None], False)
        np.testing.assert_allclose(found, single.interval(), atol=1e-7)
    # Newcombe (1998), Statistics in Medicine 17, 873-890, gives these for the same method.
    published = difference_limits(np.array([[48, 56], [0, 0]]), np.array([[80, 70], [20, 10]])).T
    np.testing.assert_allclose(published, [[0.0528, 0.3382], [-0.1658, 0.2844]], atol=1e-4)


def test_the_cdisc_pilot():
    options = {"treated": "Xanomeline High Dose", "subjects": public_data("adam/adsl.xpt")}
    pilot = mrct.Trial(public_data("adam/adtte.xpt"), "SITEGR1", "TRTP", "Placebo", **options)
    found = quietly(mrct.safety, pilot, public_data("adam/adae.json"), where=EMERGENT, by="AEDECOD")
    assert counts(found, "Any event") == [65, 86, 76, 84]
    assert counts(found, "APPLICATION SITE PRURITUS") == [6, 86, 22, 84]
