"""A fit does not depend on the form in which its data came."""

import numpy as np
import pandas as pd
import pytest

import bayes_mrct as mrct
from tests.data.support import write
from tests.support import REFERENCE, public_data

pytestmark = pytest.mark.filterwarnings("ignore::bayes_mrct.errors.MrctWarning")
SITES = {"A": [701, 703, 704], "B": [705, 708, 709], "C": [710, 713, 716, 718, 900]}
ARMS = {"arm": "TRTP", "control": "Placebo", "treated": "Xanomeline High Dose"}


def test_a_pasted_table_gives_the_fit_of_a_clean_one(tmp_path):
    clean = pd.read_csv(REFERENCE / "plato.csv")
    lines = [f"{x.region}\t{x.n:,}\t{x.hr} ({x.lower}–{x.upper})" for x in clean.itertuples()]
    lines = ["Table 2", "Region\tN\tHR (95% CI)", "Overall\t18,624\t0.84 (0.77–0.92)", *lines]
    path = write(tmp_path, "\r\n".join(lines).encode("utf-16"), "table.txt")
    endpoint = mrct.Estimates(measure="hazard_ratio", estimate="HR (95% CI)", size="N")
    pasted = mrct.fit(mrct.Trial(path, "Region", decimal="."), endpoint)
    endpoint = mrct.Estimates(
        measure="hazard_ratio", estimate="hr", lower="lower", upper="upper", size="n"
    )
    expected = mrct.fit(mrct.Trial(clean, "region"), endpoint)
    pd.testing.assert_frame_equal(pasted.summary(), expected.summary())
    assert any("'Overall'" in warning for warning in pasted.warnings)


def test_the_four_copies_of_adtte_give_one_fit():
    endpoint = mrct.Survival(time="AVAL", censored="CNSR", covariates=["AGE", "SEX"], intervals=3)
    options = {"subjects": public_data("adam/adsl.xpt"), "pooling": SITES, **ARMS}
    first, *others = (
        mrct.fit(mrct.Trial(public_data(f"adam/adtte.{x}"), "SITEGR1", **options), endpoint)
        for x in ("xpt", "sas7bdat", "json", "ndjson")
    )
    for other in others:
        pd.testing.assert_frame_equal(other.summary(), first.summary(), check_exact=True)


@pytest.mark.parametrize(
    ("name", "outcome", "options"),
    [
        ("trials/opt.csv", "V5.PD.avg", {"region": "Clinic", "arm": "Group", "control": "C"}),
        (
            "adam/adqscibc.xpt",
            "AVAL",
            {"region": "SITEGR1", "where": {"AVISIT": "Week 24", "ANL01FL": "Y"}, "pooling": SITES}
            | ARMS,
        ),
    ],
)
def test_real_continuous_endpoints_are_near_the_difference_of_means(name, outcome, options):
    trial = mrct.Trial(public_data(name), missing="drop", **options)
    overall = mrct.fit(trial, mrct.Continuous(outcome=outcome, better="lower")).to_dict()["overall"]
    arms = trial.data.groupby(options["arm"])[outcome]
    difference = arms.mean()[trial.treated] - arms.mean()[trial.control]
    assert abs(overall["mean"] - difference) < 0.5 * np.sqrt((arms.sem() ** 2).sum())
