"""The rows of an extension cohort."""

from typing import Any

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.columns import Columns
from bayes_mrct.data.patient_key import PatientKey
from bayes_mrct.errors import InputError


def find_extension(
    columns: Columns, key: PatientKey | None, options: dict[str, Any], is_part: bool
) -> Array:
    """Mark the rows that ``extension`` chooses. Only a part of a trial may be left with none."""
    if (filters := options["extension"]) is None:
        return np.zeros(len(columns), bool)
    marked = np.ones(len(columns), bool)
    for name, values in filters.items():
        wanted = cells.as_list(values)
        column = columns.column(name, keep_na="NA" in wanted)
        marked &= column.is_in(wanted, "extension")
        if "" not in wanted:
            column.refuse(
                column.missing & columns.added,
                "absent subjects whose cohort is not known",
                "Put this column in the `subjects` table.",
            )
    if marked.all():
        raise InputError(
            f"`extension` chooses all the {len(marked):,} rows used of {columns.source}, so there "
            "is no main cohort. It must choose only the patients who were enrolled after it."
        )
    if not (marked.any() or is_part):
        raise InputError(
            f"The extension cohort is empty: none of the {len(marked):,} rows used of "
            f"{columns.source} has the values in `extension`. Check it against `where` and the "
            "arms, or remove it."
        )
    if key is not None:
        who = key.codes(columns)
        columns.refuse(
            marked & (who >= 0) & np.isin(who, who[~marked]),
            key.id_column,
            "subjects who have rows in both the main and the extension cohort",
            "`extension` is for further patients, not for further follow-up of the same ones. If "
            "these are other patients, give them ids of their own.",
        )
    return marked


def present_values(columns: Columns, options: dict[str, Any]) -> dict[str, list[Any]]:
    """The option ``extension`` without the values that these rows do not hold."""
    return {
        name: [
            value
            for value in cells.as_list(values)
            if columns.column(name, keep_na=value == "NA").holds_any([value]).any()
        ]
        for name, values in options["extension"].items()
    }
