"""The simulation engine against ``fit``, against theory, and against Bean's tables."""

import numpy as np
from scipy import stats

from studies.dissertation_cells import continuous_cells, survival_cells
from tests.simulation.support import CONTINUOUS, ROUTES, difference_from_fit, simulate
from validation.harness import Check


def checks():
    gap = np.max([difference_from_fit(trials) for trials in ROUTES.values()])
    yield Check(
        "A simulated replicate, for each endpoint",
        "`fit` on the same trial",
        gap,
        5e-13,
        "internal",
    )

    figures = simulate(CONTINUOUS, replicates=10_000, methods=["fixed"]).dataset.squeeze()
    se = 2 / np.sqrt(CONTINUOUS.sizes)
    power = stats.nct.sf(stats.t.ppf(0.975, 234), 234, CONTINUOUS.true_effects / se)
    exact = {"rejection": power, "bias": 0, "mse": se**2, "coverage": 0.95}
    errors = [abs(figures[name] - x) / figures[f"{name}_mcse"] for name, x in exact.items()]
    method = "Simulated power, bias, MSE and coverage of least squares (Monte Carlo errors)"
    yield Check(method, "The noncentral t distribution", np.max(errors), 3.5)

    for name, cells, titles in (
        ("Continuous", continuous_cells(replicates=2000, workers=1), ("3.2", "A.1", "A.2", "A.8")),
        ("Survival", survival_cells(replicates=1000, workers=1), ("B.1",)),
    ):
        ours = [c for c in cells if c.table.endswith(titles) and "hierarchical" not in c.row]
        method = f"{name} operating characteristics, {len(ours)} cells (Monte Carlo errors)"
        source = f"Bean (2022), Table {', '.join(titles)}, without the hierarchical model"
        yield Check(method, source, np.max([cell.errors for cell in ours]), 4.0)
