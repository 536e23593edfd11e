"""The protocol's own analysis: Cox, restricted means and counts."""

import pytest

from tests import reference_cases
from tests.endpoints.protocol_references import PUBLISHED
from validation.harness import Check, largest_difference

REFERENCES = {"cox_strata": "Cox model with strata", "restricted_mean": "Restricted mean"}


def checks():
    for name, method in REFERENCES.items():
        errors = reference_cases.differences(name)
        reference = f"Reference case `{name}`, which takes the estimates as normal"
        tolerance = reference_cases.tolerance(name)
        yield Check(method, f"{reference}: {len(errors)} figures", max(errors.values()), tolerance)
    for method, (compute, source, tolerance) in PUBLISHED.items():
        try:
            yield Check(method, source, largest_difference(*compute()), tolerance)
        except pytest.skip.Exception:
            continue
