"""The joint model, against its reference case, its definition, other models and NUTS."""

from tests import reference_cases
from tests.endpoints.joint import cases
from validation.harness import Check


def checks():
    yield Check(
        "Joint: hazard ratios, association and partitions",
        "Reference case `joint`",
        float(max(reference_cases.differences("joint").values())),
        reference_cases.tolerance("joint"),
    )
    yield Check(
        "Joint: log likelihood with random slopes",
        "Summing the model's definition over a grid of both random effects",
        cases.gap_from_brute_force(slope=True),
        2e-6,
    )
    yield Check(
        "Joint without association: hazard ratios, in posterior SDs",
        "The `Survival` endpoint",
        cases.gap_from_survival((200, 300, 400), "laplace")[0],
        1e-4,
        "internal",
    )
    yield Check(
        "Joint without association, with a region of 8: hazard ratios, in posterior SDs",
        "The `Survival` endpoint, by quadrature",
        cases.gap_from_survival((8, 40, 400), "auto")[0],
        0.04,
        "internal",
    )
    yield Check(
        "Joint without association: the marker's parameters, in posterior SDs",
        "statsmodels MixedLM with random slopes",
        cases.gap_from_mixed_model(slope=True)[0],
        0.25,
    )
    means, sds = cases.gap_from_nuts(*cases.slopes_under_nuts())
    yield Check(
        "Joint with random slopes: posterior means, in posterior SDs",
        "NUTS on the PyMC model",
        float(means),
        0.3,
        "PyMC",
    )
    yield Check(
        "Joint with random slopes: posterior SDs, relative",
        "NUTS on the PyMC model",
        float(sds),
        0.12,
        "PyMC",
    )
