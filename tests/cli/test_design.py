import json

import pytest
from pytest import approx
from scipy import stats
from typer.testing import CliRunner

from bayes_mrct import design
from bayes_mrct.cli import app
from bayes_mrct.errors import ApproximationWarning, InputError
from tests.support import run_cli


def run(flags, *more):
    return CliRunner().invoke(app, ["design", *flags.split(), *more], catch_exceptions=False)


def answer(flags):
    return json.loads(run(flags, "--json").stdout)


def test_json_stands_alone_on_standard_output():
    done = run_cli(
        *["design", "--events", 300, "--hazard-ratio", 0.7, "--fraction", 0.02, "--json"]
    )
    result = json.loads(done.stdout)
    assert result["format_version"] == 1
    assert result["regions"] == [{"study": 1, "region": 1, "fraction": 0.02, "events": 6}]
    assert done.stderr == f"warning: {result['warnings'][0]}\n"


def test_unreachable_target_exits_2_with_the_best():
    done = run_cli("design", "--alpha", 0.05, "--power", 0.8, "--others", 3)
    assert (done.returncode, done.stdout) == (2, "")
    assert "The best is 0.7476" in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.parametrize(
    ("flags", "fraction"),
    [
        ("--power 0.9", 0.20049),
        ("--power 0.9 --unconditional --retention 0", 0.06741),
        ("--power 0.8 --studies 2 --difference 1,2 --sd 4", 0.13961),
        ("--power 0.8 --studies 2 --pairs", [0.12716, 0.12716]),
        ("--power 0.8 --studies 2 --first 0.12716", [0.12716, 0.12716]),
        ("--power 0.8 --alpha 0.05 --others 2", 0.10566),
        ("--power 0.8 --alpha 0.05 --others 3,3 --studies 2", 0.04361),
        ("--power 0.9 --size 800 --enrolled 80", 214.916 / 800),
        ("--power 0.9 --size 800 --main-share 0", 258.086 / 800),
    ],
)
def test_solving(flags, fraction):
    result = answer(flags)
    assert result["fraction"] == approx(fraction, abs=1e-5)
    kind = "conditional" if result["goal"]["conditional"] else "unconditional"
    assert result["probabilities"][kind] == approx(0.8)
    assert "the region needs" in run(flags).stdout


@pytest.mark.parametrize(
    ("flags", "conditional"),
    [
        ("--power 0.8 --studies 2 --fraction 0.08,0.32 --pooling patient", 0.86771),
        ("--power 0.8 --alpha 0.05 --fractions 0.5,0.5 --method product", 0.98248),
        ("--size 500 --rate-ratio 0.7 --control-rate 1 --dispersion 0.5 --fraction 0.2", 0.79074),
        (
            "--events 300 --hazard-ratio .7 --fraction .2 --scale risk_reduction --method delta",
            0.83358,
        ),
        (
            "--size 400 --difference 0 --sd 1 --better higher --noninferiority 0.3 --fraction 0.2 "
            "--margin-rule difference",
            0.77337,
        ),
        (
            "--size 460 --alpha 0.05 --treated 0.8 --control 0.7 --method binomial "
            "--fractions 0.1566,0.4217,0.4217",
            0.803795,
        ),
    ],
)
def test_evaluating(flags, conditional):
    assert answer(flags)["probabilities"]["conditional"] == approx(conditional, abs=1e-5)


def test_co_primary_flags_reach_their_own_endpoints():
    flags = (
        "--power 0.8 --treated 0.3 --control 0.35 --difference 1 --sd 4 --control-sd 3 --ratio 2 "
        "--noninferiority ,0.1 --better ,lower --correlation 0.4 --regional-effect 0.8, "
        "--fraction 0.3 --main-share beta:6,4"
    )
    endpoints = [
        design.Continuous(1, (4, 3)),
        design.Binary(0.3, 0.35, better="lower", noninferiority=0.1),
    ]
    study = design.Study(endpoints, power=0.8, ratio=2, correlation=0.4)
    options = {"regional_effect": [0.8, None], "main_share": stats.beta(6, 4)}
    with pytest.warns(ApproximationWarning, match="may miss the power"):
        expected = design.retention_probability(study, 0.3, **options)
    assert answer(flags)["probabilities"]["conditional"] == approx(expected)


def test_text_with_simulation_and_plot(tmp_path):
    flags = "--power 0.9 --treated 0.6 --control 0.5 --simulate 500 --plot"
    lines = [line.split() for line in run(flags, str(tmp_path / "curve.png")).stdout.splitlines()]
    assert ["0.2005", "104", "104", "208"] in lines
    assert ["probability", "of", "calculated", "simulated", "error"] in lines
    assert (tmp_path / "curve.png").read_bytes().startswith(b"\x89PNG")


def test_allocations():
    flags = "--power 0.9 --size 800 --shares Japan=0.1,Others=0.9 --minimum 100 --protected Japan"
    rows = [row for row in answer(flags)["allocations"] if row["region"] == "Japan"]
    assert [row["patients"] for row in rows] == [80, 400, 240, 161, 598, 100]
    assert "Fixed minimum: 800 in all" in run(flags).stdout


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Give --power"),
        ("--power high", "--power takes numbers"),
        ("--power 0.8,0.9", "--studies 2"),
        ("--power 0.9 --difference 1", "needs --sd"),
        ("--power 0.9 --difference 1 --sd 4 --hazard-ratio 0.7", "2 kinds of endpoint"),
        ("--power 0.9 --noninferiority 1", "without an endpoint"),
        ("--power 0.9 --correlation 0.5", "needs two endpoints"),
        ("--power 0.9 --fractions 0.2,0.3", "must sum to 1"),
        ("--power 0.9 --fractions 0.5,0.5 --retention 0.5", "--retention cannot be used"),
        ("--power 0.9 --fractions 0.5,0.5 --others 2", "--others cannot be used"),
        ("--power 0.9 --fraction 0.2 --target 0.9", "--target cannot be used"),
        ("--power 0.9 --pairs", "without --studies 2"),
        ("--power 0.9 --minimum 50", "without --shares"),
        ("--power 0.9 --size 800 --shares A=0.5,A=0.5", "each region once"),
        ("--power 0.9 --size 800 --shares A=0.5,B=0.5 --simulate 100", "with --shares"),
        ("--power 0.9 --main-share beta:1", "beta:6,4"),
        ("--power 0.9 --plot curve.doc", "'.png'"),
    ],
)
def test_bad_flags(flags, message):
    with pytest.raises(InputError, match=message):
        run(flags)
