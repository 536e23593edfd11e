"""Repeated measures, against SAS, R, its reference case and NUTS."""

import contextlib
import tempfile
from pathlib import Path

import pytest

from bayes_mrct.endpoints.repeated.structures import STRUCTURES
from tests import reference_cases
from tests.endpoints.repeated import cases
from validation.harness import Check

SOURCES = {
    "antidepressant": "SAS PROC MIXED on the antidepressant trial",
    "fev": "SAS PROC MIXED on the FEV data",
    "bcva": "R's `nlme::gls` on `bcva_data`",
}


def _published():
    figures = []
    with tempfile.TemporaryDirectory() as folder:
        for name, printed in cases.PUBLISHED.items():
            ours = cases.protocol_figures(cases.public_plan(name, Path(folder)))
            figures += [(name, "unstructured", key, ours[key], x) for key, x in printed.items()]
    for name, printed in cases.SAS_STRUCTURES.items():
        figures.append(("fev", name, "deviance", cases.deviance_of_one_mean(name), printed))
    for name, structure, key, ours, printed in figures:
        method = f"MMRM, {STRUCTURES[structure]}: {key}, in units of the last printed digit"
        sources = SOURCES[name], "R's `nlme::gls`, which converges further than SAS there"
        for source, (value, *gap) in zip(sources, cases.against_sas(ours, printed), strict=False):
            yield Check(method, f"{source}: {value}", *gap)


def checks():
    yield Check(
        "Repeated measures: regional and overall effects",
        "Reference case `repeated`",
        float(max(reference_cases.differences("repeated").values())),
        reference_cases.tolerance("repeated"),
    )
    with contextlib.suppress(pytest.skip.Exception):  # The public data may be absent.
        yield from _published()
    found, gaps = cases.gap_from_nuts()
    nuts = "NUTS on the PyMC model, with the covariance unknown"
    # Each tolerance is about four Monte Carlo errors of 2,000 draws.
    for keys, label, limit in (
        (["mean"], "means", 0.1),
        (["sd"], "SDs", 0.1),
        (["lower", "upper"], "limits", 0.3),
    ):
        method = f"Repeated measures: posterior {label}, in posterior SDs"
        yield Check(method, nuts, float(gaps[keys].max()), limit, "PyMC")
    yield Check(
        "Repeated measures: log Bayes factor between the two leading partitions",
        "Bridge sampling on the same draws",
        float(found.evidence["difference"].abs().max()),
        0.2,
        "PyMC",
    )
