"""The figures and their Monte Carlo errors, against theory and against the replicates' own rows."""

import json
from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import bayes_mrct as mrct
from bayes_mrct.simulation import OperatingCharacteristics, calibrate
from bayes_mrct.simulation import result as stored
from studies.dissertation_cells import continuous_cells, leader_cells, survival_cells
from tests.simulation.support import BINARY, CONTINUOUS, SURVIVAL, quietly, simulate

N = 1100


@pytest.fixture(scope="module")
def result():
    scenarios = {"mixed": [0.4, 0.4, 0], "none": 0}
    options = {"methods": ["bma", "fixed", "mhlw"], "consistency": {"margin": 0.3}}
    return simulate(CONTINUOUS, scenarios, replicates=N, keep_replicates=True, **options)


def test_fixed_effects_behave_as_theory_says(result):
    fixed, se = result.dataset.sel(scenario="mixed", analysis="fixed"), 2 / np.sqrt([120, 80, 40])
    power = stats.nct.sf(stats.t.ppf(0.975, 234), 234, [0.4, 0.4, 0] / se)
    for name, expected in {"rejection": power, "bias": 0, "mse": se**2, "coverage": 0.95}.items():
        assert (abs(fixed[name] - expected) < 3.5 * fixed[f"{name}_mcse"]).all(), name


def test_running_moments_equal_the_rows(result):
    rows, figures = (
        x.sel(scenario="mixed", analysis="bma") for x in (result.replicates, result.dataset)
    )
    error, rejects = rows["estimate"] - rows["truth"], rows["prob_benefit"] > 0.975
    expected = {
        "overall_rejection": rows["overall_prob_benefit"] > 0.975,
        "true_positive_rate": rejects[:, :2].mean("region"),
        "false_positive_rate": rejects[:, 2],
        "bias": error,
        "alternative_mse": (error**2)[:, :2].mean("region"),
        "pairwise_consistency": rows["pairwise_consistency"],
    }
    for name, values in expected.items():
        assert_allclose(figures[name], values.mean("replicate"), atol=1e-12)
        assert_allclose(
            figures[f"{name}_mcse"], values.std("replicate", ddof=1) / N**0.5, atol=1e-12
        )
    assert result["true_positive_rate"].sel(scenario="none").isnull().all()


def test_the_error_of_relative_mse_agrees_with_the_jackknife(result):
    rows = result.replicates.sel(scenario="mixed", region="Region 3")
    top, bottom = (rows["estimate"].sel(analysis=name).to_numpy() ** 2 for name in ("bma", "fixed"))
    left_out = (top.sum() - top) / (bottom.sum() - bottom)
    ours = result.dataset.sel(scenario="mixed", region="Region 3", analysis="bma")
    assert ours["relative_mse"] == pytest.approx(top.sum() / bottom.sum())
    assert ours["relative_mse_mcse"] == pytest.approx(left_out.std() * (N - 1) ** 0.5, rel=0.02)


def test_mhlw_rates_are_among_the_trials_that_reject(result):
    rows = result.replicates.sel(scenario="mixed", analysis="fixed")
    rows = rows.isel(replicate=(rows["overall_prob_benefit"] > 0.975).to_numpy())
    ours = result.dataset.sel(scenario="mixed", analysis="mhlw")
    assert ours["mhlw_method_2_count"] == rows.sizes["replicate"] < N
    assert_allclose(ours["mhlw_method_2"], (rows["estimate"] > 0).all("region").mean())
    kept = rows["estimate"] > 0.5 * rows["overall_estimate"]
    assert_allclose(ours["mhlw_method_1"], kept.mean("replicate"))


def test_units_do_not_matter():
    scaled = replace(CONTINUOUS, effects=[400, 400, 0], control_mean=[1, 2, -3], sd=1000)
    options = {"replicates": 40, "methods": ["fixed", "hierarchical", "bma"]}
    first = simulate(replace(CONTINUOUS, control_mean=[0.001, 0.002, -0.003]), **options)
    assert_allclose(1e6 * first["mse"], simulate(scaled, **options)["mse"], rtol=1e-6)


def test_under_noninferiority_the_margin_is_the_null():
    trials = replace(BINARY, ratios=[1, 1.3, 1.5], noninferiority=1.3)
    found = simulate(trials, replicates=60, methods=["fixed"])
    assert found["is_null"].values.tolist() == [[False, True, True]]
    assert found["true_positive_rate"] > 0.2 > found["false_positive_rate"]


def test_json_tables_and_text_carry_the_figures(result):
    document = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    ours = document["scenarios"][0]["methods"]["bma"]
    assert ours["rejection_mcse"] == result["rejection_mcse"][0, 0].values.tolist()
    assert result.tables["regions"].loc[("mixed", "bma"), "bias"].tolist() == ours["bias"]
    assert f"{ours['overall_rejection']:.3f} ({ours['overall_rejection_mcse']:.3f})" in repr(result)
    result.dataset["bias"][:] = 9
    assert (result["bias"] != 9).all()


def test_a_saved_result_loads_and_a_newer_one_is_refused(result, tmp_path, monkeypatch):
    result.save(tmp_path / "study.nc")
    loaded = OperatingCharacteristics.load(tmp_path / "study.nc")
    assert loaded.to_dict() == result.to_dict() and repr(loaded) == repr(result)
    xr.testing.assert_equal(loaded.replicates, result.replicates)
    monkeypatch.setattr(stored, "SIMULATION_FORMAT", 0)
    with pytest.raises(mrct.InputError, match="Upgrade"):
        OperatingCharacteristics.load(tmp_path / "study.nc")
    (tmp_path / "other.nc").write_text("not netCDF")
    with pytest.raises(mrct.InputError, match="does not hold"):
        OperatingCharacteristics.load(tmp_path / "other.nc")


def test_the_panels_show_the_figures(result):
    across = mrct.plots.operating_characteristics(result)
    assert_allclose(across.axes[0].lines[1].get_ydata(), result["overall_rejection"][:, 1])
    within = mrct.plots.operating_characteristics(result, scenario="none", methods=["bma"])
    assert_allclose(within.axes[2].lines[0].get_ydata()[1:], result["bias"][1, 0])
    with pytest.raises(mrct.InputError, match="Did you mean 'none'"):
        mrct.plots.operating_characteristics(result, scenario="non")


def test_the_calibrated_threshold_of_a_t_test_is_its_nominal_one():
    options = {"method": "fixed", "level": "overall", "replicates": N, "workers": 1}
    found = calibrate(CONTINUOUS, {"none": 0, "all": 1}, target=0.1, **options)
    assert abs(found.value - 0.9) < 3 * found.mcse
    assert found.rate == pytest.approx(0.1, abs=1 / N) and found.safe_value > found.value
    assert set(found.tables["calibration"]["scenario"]) == {"none"}


@pytest.mark.parametrize("by", ["threshold", "alpha"])
def test_a_calibrated_value_holds_the_rate_in_the_worst_scenario(by):
    scenarios = {"none": 0, "mixed": [0.4, 0.4, 0]}
    found = calibrate(CONTINUOUS, scenarios, target=0.08, by=by, replicates=300, workers=1)

    def rates(value):
        prior = {"partitions": {"type": "power", "alpha": value}}
        changes = {"prior": prior} if by == "alpha" else {"threshold": value}
        return simulate(CONTINUOUS, scenarios, replicates=300, **changes)["false_positive_rate"][
            :, 0
        ]

    assert found.scenario == "mixed"
    assert rates(found.value).max() == pytest.approx(found.rate) and found.rate <= 0.08
    assert rates(found.value - (0.5 if by == "alpha" else 1e-9)).max() > 0.08


def test_calibration_says_when_it_cannot_be_done():
    with pytest.raises(mrct.InputError, match="No scenario has a null overall"):
        calibrate(CONTINUOUS, level="overall")
    with pytest.raises(mrct.InputError, match="No alpha that was tried holds"):
        calibrate(CONTINUOUS, by="alpha", alphas=[-9], replicates=50, workers=1)
    with pytest.warns(mrct.ApproximationWarning, match="Use at least 800"):
        calibrate(CONTINUOUS, replicates=50, workers=1)


def test_ratios_given_as_effects_draw_a_warning():
    with pytest.warns(mrct.MrctWarning, match="give them as ratios"):
        simulate(SURVIVAL, {"slip": [0.8, 0.8, 1]}, replicates=2, methods=["bma"])


@pytest.mark.parametrize(
    ("cells", "replicates"), [(continuous_cells, 300), (survival_cells, 80), (leader_cells, 150)]
)
def test_a_quick_part_of_the_dissertation(cells, replicates):
    """The mean figures; rates near 0 or 1 need the full study for their errors to mean much."""
    found = quietly(list, cells(replicates=replicates, workers=1))
    steady = [
        cell
        for cell in found
        if cell.table.startswith(("Table 3", "Table B", "Table A.1", "Table A.2"))
    ]
    assert len(steady) >= 24
    assert [cell for cell in steady if not cell.errors < 4] == []
