"""Covariate columns to a design matrix of full rank."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from bayes_mrct.arrays import Array
from bayes_mrct.data import cells, limits, numbers
from bayes_mrct.data.column import Column
from bayes_mrct.errors import DataWarning, InputError, listing
from bayes_mrct.least_squares import correlations_within, independent_among

# A column counts as collinear when others leave less than this share of its variance.
# A partly labelled column with more distinct values than this is clearly a quantity.
_FEW_CODES = 10


@dataclass(frozen=True, eq=False)
class Covariates:
    """Covariates as a matrix, with one column for each number and each level but the first.

    Attributes
    ----------
    matrix
        Rows by columns, centred if that was asked for.
    names
        Each column's name, such as ``"AGE"`` or ``"SEX[M]"``.
    sources
        The covariate that each column comes from, as the user named it.
    means, sds
        The mean and sample standard deviation of each column before centring.
    is_dummy
        Whether each column indicates a level.
    """

    matrix: Array
    names: tuple[str, ...]
    sources: tuple[str, ...]
    means: Array
    sds: Array
    is_dummy: Array

    def __post_init__(self) -> None:
        for array in (self.matrix, self.means, self.sds, self.is_dummy):
            array.flags.writeable = False


def _codes_are_categories(column: Column) -> bool:
    """Whether numbers are categories, to judge by how many of them the file gives a label."""
    values = set(cells.distinct(column.cells)[1])
    bare = values - set(column.table.value_labels[column.name])
    labelled = len(values) - len(bare)
    categories = not bare or (labelled > 1 and labelled >= len(bare))
    if bare and (categories or (labelled > 1 and len(values) <= _FEW_CODES)):
        column.warnings.append(
            DataWarning(
                f"{column.title} has labels for some of its codes, but not for "
                f"{listing(cells.label(code) for code in sorted(bare))}. It was taken as "
                f"{'categories' if categories else 'a quantity'}. If it holds categories, list it "
                "in `categorical`. If it is a quantity, remove its labels."
            )
        )
    return categories


def _is_categorical(column: Column) -> bool:
    """Whether a column holds categories. Text that is mostly numbers does not."""
    values, table = column.cells, column.table
    if not cells.is_text(values):
        labelled = column.name in table.value_labels
        return _codes_are_categories(column) if labelled else values.dtype.kind == "b"
    if table.order(column.name) is not None:
        return True
    if numbers.cast(values) is None:
        codes, texts = cells.distinct(values)
        is_number = numbers.is_number(values.unique())
        if is_number[codes].mean() <= 0.5 and not is_number.sum() > max(len(texts) / 2, 5):
            return True
        column.refuse(
            ~is_number[codes],
            "text among numbers",
            "Replace it by a number or leave the cell blank; or, if the column holds categories, "
            "list it in `categorical`.",
        )
    # Digits may be codes: where the source stores them as text, or they have leading zeros.
    if pc.ascii_is_decimal(values).false_count:
        return False
    if table.untyped and pc.starts_with(values, "0").equals(pc.equal(values, "0")):
        return False
    column.warnings.append(
        DataWarning(
            f"{column.title} holds digits stored as text, which were taken as categories. If that "
            "is right, list it in `categorical`. If it is a quantity, store it as numbers."
        )
    )
    return True


def _expand(name: str, column: Column, categorical: bool) -> tuple[list[str], list[Array], bool]:
    """A covariate's columns: their names, their values and whether they are dummies."""
    constant = f"{column.title} has the same value in every row used, so it cannot be a covariate."
    if not (categorical or _is_categorical(column)):
        values = column.quantities()
        if np.ptp(values) <= 1e-14 * abs(values[0]):
            raise InputError(f"{constant} Leave it out.")
        return [name], [values], False
    codes, levels = column.labels()
    if len(levels) < 2:
        raise InputError(f"{constant} Leave it out.")
    if all(map(cells.DATE.match, levels)) and not categorical:
        column.warnings.append(
            DataWarning(
                f"{column.title} holds dates, and each date was taken as a category. To adjust for "
                "calendar time, give a column with the number of days since the trial began."
            )
        )
    if len(levels) > limits.LEVELS:
        raise InputError(
            f"{column.title} has {len(levels):,} categories; the limit "
            f"for a covariate is {limits.LEVELS}. Group them, or leave it out."
        )
    limits.check_shape(f"The design matrix of {name!r}", len(codes), len(levels))
    dummies = [codes == code for code in range(1, len(levels))]
    return [f"{name}[{level}]" for level in levels[1:]], dummies, True


def _first_dependent(correlations: Array) -> tuple[int, Array] | None:
    """The first column that earlier ones determine, and those among them that take part."""
    dependent = np.setdiff1d(np.arange(len(correlations)), independent_among(correlations))
    if not len(dependent):
        return None
    column = int(dependent[0])
    weights = np.linalg.solve(correlations[:column, :column], correlations[:column, column])
    return column, np.flatnonzero(np.abs(weights) > 1e-6)


def _refuse_collinear(centred: Array, names: list[str], groupings: dict[str, Array]) -> None:
    """Refuse a column determined by others. The last grouping is the finest."""
    candidates = {"": np.zeros(len(centred), np.intp), **groupings}
    if _first_dependent(correlations_within(centred, [*candidates.values()][-1])) is None:
        return
    for grouping, groups in candidates.items():
        if (dependent := _first_dependent(correlations_within(centred, groups))) is not None:
            column, earlier = dependent
            others = [repr(names[other]) for other in earlier]
            causes = " and ".join(filter(None, [listing(others), grouping]))
            raise InputError(
                f"The covariate {names[column]!r} is collinear with {causes}, so that their "
                "effects cannot be told apart. Leave it out."
            )


def build_covariates(
    columns: Sequence[tuple[str, Column, bool]],
    size: int,
    center: bool,
    groupings: dict[str, Array],
) -> Covariates:
    """The matrix for (name, column, forced to be categorical), checked against the groupings."""
    names: list[str] = []
    sources: list[str] = []
    values: list[Array] = []
    is_dummy: list[bool] = []
    for name, column, categorical in columns:
        new_names, new_values, dummy = _expand(name, column, categorical)
        names += new_names
        values += new_values
        sources += [name] * len(new_names)
        is_dummy += [dummy] * len(new_names)
        limits.check_shape("The covariates' design matrix", size, len(names))
    if not names:
        return Covariates(np.empty((size, 0)), (), (), np.empty(0), np.empty(0), np.empty(0, bool))
    matrix = np.array(values, dtype=float).T
    means = matrix.mean(axis=0)
    centred = np.subtract(matrix, means, out=matrix if center else None)
    sds = np.sqrt(np.einsum("ij,ij->j", centred, centred) / (size - 1))
    _refuse_collinear(centred, names, groupings)
    return Covariates(
        centred if center else matrix, tuple(names), tuple(sources), means, sds, np.array(is_dummy)
    )
