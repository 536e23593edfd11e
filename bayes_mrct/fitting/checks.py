"""The checks of a fit, as warnings and as tables."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayes_mrct.display import Block, Items, Table
from bayes_mrct.errors import ModelWarning
from bayes_mrct.model.records import Check
from bayes_mrct.tables import probabilities


def warnings_of(checks: Sequence[Check]) -> list[ModelWarning]:
    """A warning for each check that failed."""
    return [ModelWarning(f"{x.finding} {x.remedy}") for x in checks if not x.passed]


def checks_table(checks: Sequence[Check]) -> pd.DataFrame:
    """A row for each check. One that passed needs no remedy."""
    rows = [
        (x.name, x.statistic, x.p, x.passed, "" if x.passed else x.remedy, x.finding)
        for x in checks
    ]
    columns = ["name", "statistic", "p", "passed", "remedy", "finding"]
    return pd.DataFrame(rows, columns=columns).astype({"passed": bool}).set_index("name")


def checks_blocks(checks: Sequence[Check]) -> list[Block]:
    """The verdicts and, for the report, each finding."""
    if not checks:
        return []
    title = "Checks of the model against the data"
    named = {
        "Check": [x.name.replace("_", " ").capitalize() for x in checks],
        "Result": ["passed" if x.passed else "FAILED" for x in checks],
    }
    tested = {"p": probabilities(np.array([x.p for x in checks]))}
    note = (
        f"A test fails if p is below {Check.LEVEL:g} and the departure is large enough to matter. "
        "A check that passes does not prove the assumption."
    )
    findings = [x.finding + f" {x.remedy}" * (not x.passed) for x in checks]
    return [Table(title, named | tested, note, left=2), Items(findings, detail=True)]
