"""MHLW's two methods as a comparator: every region's verdicts, in a table and in words."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.analyses.comparators.result import Finding
from bayes_mrct.arrays import Array
from bayes_mrct.display import Table
from bayes_mrct.estimators.mhlw import Mhlw, verdict
from bayes_mrct.tables import numbers


def mhlw_finding(criteria: Mhlw, regions: Sequence[str]) -> Finding:
    """The table ``"mhlw"``, with its section of ``results.json``."""
    claim = criteria.scale.claim
    columns: dict[str, Any] = {"region": regions}
    shown = {"Region": list(regions)}
    for form in criteria.forms:
        met = _verdicts(criteria.method_1(form.reduction))
        columns[f"retained{form.suffix}"] = criteria.retained(form.reduction)
        columns[f"method_1{form.suffix}"] = met
        if claim.is_one_sided:
            shown[f"Share of the {form.noun} kept"] = criteria.share_texts(0, form.reduction)
            shown[f"Method 1, on the {form.noun}"] = numbers(met)
    table = pd.DataFrame(columns | {"method_2": _verdicts(criteria.agrees())})
    shown[f"Estimate {claim.words.holds} (Method 2)"] = numbers(table["method_2"])

    plain = table.astype(object).where(table.notna(), None).rename(columns={"region": "name"})
    section = {
        "retention_fraction": criteria.fraction,
        "overall": {"method_2": verdict(criteria.method_2())},
        "regions": plain.to_dict("records"),
    }
    first = "Method 1 does not apply, because the claim is of equivalence."
    if claim.is_one_sided:
        first = (
            f"Method 1: a region keeps more than {criteria.fraction:.0%} of the overall effect, if "
            f"that {claim.words.holds}."
        )
    account = (
        f"On the fixed effects{claim.words.origin}. {first} Method 2: every region's estimate "
        f"{claim.words.holds}."
    )
    title = f"MHLW criteria on the observed effects (Method 2 {criteria.method_2_clause})"
    blocks = [Table(title, shown, criteria.share_note)]
    return Finding(account, tables={"mhlw": table}, section=section, blocks=list(blocks))


def _verdicts(values: Array) -> "pd.arrays.BooleanArray":
    return pd.arrays.BooleanArray(values == 1, np.isnan(values))
