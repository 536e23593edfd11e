"""Run the validation: `python -m validation [AREA ...]`. All of it rewrites the page."""

import sys

import tests.conftest  # noqa: F401  (one BLAS thread, before NumPy is imported)
import validation
from tools import pages

HEADER = ["Method", "Validated against", "Kind", "Largest difference", "Tolerance", "Passed"]
INTRODUCTION = """# Validation

`make validation` writes this page; `make validation ONLY=core` prints one part of it. Each row is
one of three kinds of comparison.

| Kind | The method is compared with |
| --- | --- |
| independent | Something that shares none of its code: a reference case, a published table, \
another library, theory, or a direct calculation |
| PyMC | PyMC's NUTS on the package's own PyMC model. The computation is independent, but the two \
share the prepared data and priors |
| internal | Another route through this package. That shows consistency, and cannot reveal an \
error that both routes share |

A difference is absolute and on the model's scale, unless its row says otherwise. In the reference
cases the tolerance for interval limits is five times as large, so their differences are divided by
five. To check the approximation on your own data, use [`fit.verify()`](pymc.md). The long studies
are on their own pages: [calibration](inference.md), [the joint model's coverage](joint.md) and
[Bean's simulations](replication.md).

Computed on {machine}."""


def row(check):
    figures = [f"{check.difference:.2g}", f"{check.tolerance:.2g}"]
    return [check.method, check.reference, check.kind, *figures, check.passed]


def main(only):
    modules = pages.modules(validation, "check_", only)
    sections = ((title, list(map(row, module.checks()))) for title, module in modules)
    return pages.run_page("validation.md", INTRODUCTION, HEADER, sections, only)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
