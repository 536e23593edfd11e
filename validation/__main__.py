"""Run the validation: `python -m validation [AREA ...]`. All of it rewrites the page."""

import sys

import tests.conftest  # noqa: F401  (one BLAS thread, before NumPy is imported)
import validation
from tools import pages

HEADER = ["Method", "Held to", "Largest difference", "Tolerance", "Passed"]
INTRODUCTION = """# Validation

`make validation` writes this page. Each method is held to something that does not share its code:
a reference case, a published table, another library, brute force or NUTS. A difference is absolute
and on the model's scale unless its row says otherwise. To check the approximation on your own data,
use [`fit.verify()`](pymc.md). The long studies are on their own pages: [calibration](inference.md),
[the joint model's coverage](joint.md) and [Bean's simulations](replication.md).

Computed on {machine}."""


def row(check):
    figures = [f"{check.difference:.2g}", f"{check.tolerance:.2g}"]
    return [check.method, check.held_to, *figures, check.passed]


def main(only):
    modules = pages.modules(validation, "check_", only)
    sections = ((title, list(map(row, module.checks()))) for title, module in modules)
    return pages.run_page("validation.md", INTRODUCTION, HEADER, sections, only)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
