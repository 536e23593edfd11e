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


def test_the_heading_gives_the_power_that_the_trial_then_has():
    flags = "--power 0.9 --hazard-ratio 0.75 --regional-effect 0.85"
    done = run(flags)
    assert done.stdout.splitlines()[2].split() == ["0.0250", "0.7001", "508", "0.9000"]
    assert "--hold-overall" in done.stderr
    held = answer(f"{flags} --fraction 0.5 --hold-overall")
    assert (held["powers"], held["warnings"]) == ([approx(0.9)], [])


def test_the_rule_for_pooling_is_named_and_the_other_shown():
    flags = "--power 0.9 --studies 2 --difference 3,2.5 --sd 9"
    text = " ".join(run(f"{flags} --first 0.05").stdout.split())
    assert "pooled by study" in text
    assert "With --pooling patient, the region needs 0.18561" in text
    assert "--pooling" not in run(flags).stdout


def test_benefit_under_the_prior_of_a_plan(tmp_path):
    (plan := tmp_path / "plan.toml").write_text('[prior]\npartitions = {type = "block-count"}\n')
    flags = "--power 0.9 --difference 1 --sd 4 --regions 4 --threshold 0.95 --fraction 0.12 --prior"
    study = design.Study(design.Continuous(1, 4), power=0.9)
    prior = {"partitions": {"type": "block-count"}}
    expected = design.benefit_probability(study, 0.12, 4, 0.95, prior=prior)
    for given in (plan, 'partitions.type="block-count"'):
        found = answer(f"{flags} {given}")["probabilities"]
        assert found["unconditional"] == approx(expected)
        assert found["false_positive"] == approx(expected.false_positive)
    assert "passing if the region has no effect" in run(f"{flags} {plan} --simulate 200").stdout


def test_accrual_and_quans_rule():
    flags = (
        "--power 0.9 --size 1500 --hazard-ratio 0.75 --accrual-end 18 --hazard 0.03 --opens 12,0"
    )
    result = answer(f"{flags} --fractions 0.2,0.3,0.5 --all-retain 0.3")
    shares = [row["event_share"] for row in result["calendar"]]
    study = design.Study(design.Survival(0.75), power=0.9)
    expected = design.same_direction_probability(study, shares, retention=0.3)
    assert result["probabilities"]["conditional"] == approx(expected)
    assert "Expected by the analysis" in run(flags).stdout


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
        ("--power 0.9 --threshold 0.9", "without --regions"),
        ("--power 0.9 --criterion benefit", "needs --regions"),
        ("--power 0.9 --regions 4 --retention 0.5", "with --regions"),
        ("--power 0.9 --size 800 --regions 4 --prior absent.toml", "cannot read"),
        ("--power 0.9 --hold-overall", "without --regional-effect"),
        ("--power 0.9 --hazard-ratio 0.7 --opens 12,0", "both --accrual-end and --hazard"),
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
