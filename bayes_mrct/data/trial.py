"""A trial: a table, and which of its columns give the region and the arm."""

import copy
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.arguments import check_choice
from bayes_mrct.arrays import Array
from bayes_mrct.data import cells
from bayes_mrct.data.analysis_set import AnalysisSet, Exclusion
from bayes_mrct.data.events import EventCodes
from bayes_mrct.data.grouping import codes_of
from bayes_mrct.data.imputation import find_copies
from bayes_mrct.data.readers.reading import load_table
from bayes_mrct.data.regions import check_pooling
from bayes_mrct.data.rows import Rows
from bayes_mrct.data.selection import select
from bayes_mrct.data.table import Table
from bayes_mrct.errors import InputError, listing, suggestion

_READING = ("sheet", "encoding", "decimal")


def _plain(value: Any) -> Any:
    """A label or a list of labels as JSON can hold them."""
    if pd.api.types.is_list_like(value):
        return [_plain(item) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _checked(options: dict[str, Any]) -> dict[str, Any]:
    """A private, JSON-safe copy of the options."""
    check_choice("missing", options["missing"], ("error", "drop"))
    check_choice("absent", options["absent"], ("warn", "error", "no-event"))
    checked = dict(options) | {"treated": _plain(options["treated"])}
    if checked["treated"] == []:
        raise InputError(
            "treated is empty. Name the arm, or the arms, to compare with the control."
        )
    for name in ("region", "arm", "id", "control", "imputation"):
        if pd.api.types.is_list_like(options[name]):
            raise InputError(f"{name} must be one name, not a {type(options[name]).__name__}.")
        checked[name] = _plain(options[name])
    if options["region"] is None:
        raise InputError("Name the column of regions as `region`.")
    if options["arm"] is None and (options["control"], options["treated"]) != (None, None):
        raise InputError("`control` and `treated` need `arm`, the column that holds them.")
    if options["arm"] is None and options["imputation"] is not None:
        raise InputError("`imputation` is for patients' rows. Name the `arm` and its `control`.")
    if options["arm"] is None and options["extension"] is not None:
        raise InputError("`extension` is for patients' rows. Name the `arm` and its `control`.")
    for key, example in (("where", '"PARAMCD": "OS"'), ("extension", '"COHORT": "Extension"')):
        if (filters := options[key]) is None:
            continue
        if not isinstance(filters, Mapping):
            raise InputError(f"{key} must map columns to values, as in {{{example}}}.")
        checked[key] = {str(name): _plain(values) for name, values in filters.items()}
        if empty := [name for name, values in checked[key].items() if values == []]:
            raise InputError(f"{key} gives no value for {empty[0]!r}.")
    if options["pooling"] is not None:
        pools = check_pooling(options["pooling"])
        checked["pooling"] = {name: _plain(members) for name, members in pools.items()}
    return checked


class Trial:
    """The data of a multi-regional trial. It never changes, whatever happens to its source.

    Parameters
    ----------
    data
        A pandas or polars frame, or the path of a CSV, TSV, Excel, SAS (.xpt, .sas7bdat),
        Dataset-JSON, Parquet, R (.rds, .rda) or Stata file.
    region
        The column of regions, or of countries if ``pooling`` is given. It may be any subgroup
        factor that puts each patient in one subgroup, such as an age group or disease stage.
    arm
        The column of arms. Leave it out for a table of estimates, with one row per region.
    control
        The control arm's label.
    treated
        The arm to compare with the control, or a list of arms to merge into one. It is needed if
        there are three or more arms.
    where
        The value, or list of values, that a row must have in each of some columns.
    pooling
        The members of each pooled region. Any other label stays a region of its own.
    subjects
        A subject-level table (frame or path) whose columns are joined on ``id``.
    id
        The column that identifies subjects. The default is USUBJID, if there is such a column.
        If the ids start again in each region, a patient is known by the id and the region.
    sheet
        The name, or the number from 1, of the sheet in a workbook.
    missing
        ``"error"`` refuses a missing value in a column that the analysis uses; ``"drop"`` leaves
        such rows out and reports them by region and arm.
    absent
        What to do about subjects who are in ``subjects`` but have no row to analyse: ``"warn"``,
        ``"error"``, or ``"no-event"``, which counts them as non-events of a binary outcome.
    imputation
        The column that numbers stacked, multiply imputed copies of the rows, such as
        ``_Imputation_`` or ``.imp``. Each copy is fitted, and they are pooled by Rubin's rules.
    extension
        The rows of an extension cohort, written like ``where``. They count in their region's
        effect, but not in the overall effect or the regions' weights.
    encoding
        The code page of a file that is not Unicode, such as ``"cp932"``.
    decimal
        The decimal mark, ``"."`` or ``","``, where the numbers do not show it.

    Examples
    --------
    >>> from bayes_mrct import datasets
    >>> patients = datasets.load("believe_simulated")
    >>> print(Trial(patients, region="sex", arm="arm", control="Placebo"))
    Trial: 336 of 336 rows of the data frame
      arms: Active (224) against the control, Placebo (112)
      regions: F (183), M (153)
    """

    __slots__ = ("_analysis_set", "_exclusions", "_subjects")

    def __init__(
        self,
        data: Any,
        region: str,
        arm: str | None = None,
        control: Any = None,
        *,
        treated: Any = None,
        where: Mapping[str, Any] | None = None,
        pooling: Mapping[str, Any] | None = None,
        subjects: Any = None,
        id: str | None = None,
        sheet: str | int | None = None,
        missing: str = "error",
        absent: str = "warn",
        imputation: str | None = None,
        extension: Mapping[str, Any] | None = None,
        encoding: str | None = None,
        decimal: str | None = None,
    ) -> None:
        options = {
            "region": region,
            "arm": arm,
            "control": control,
            "treated": treated,
            "where": where,
            "pooling": pooling,
            "subjects": None,
            "id": id,
            "sheet": _plain(sheet),
            "missing": missing,
            "absent": absent,
            "imputation": imputation,
            "extension": extension,
            "encoding": encoding,
            "decimal": decimal,
        }
        table = load_table(data, sheet=sheet, encoding=encoding, decimal=decimal)
        self._set(table, _load_subjects(subjects, options), options, ())

    def _set(
        self,
        table: Table,
        subjects: Table | None,
        options: dict[str, Any],
        exclusions: tuple[Exclusion, ...],
    ) -> "Trial":
        options = _checked({**options, "subjects": subjects.source if subjects else None})
        self._subjects = subjects
        self._exclusions = exclusions
        self._analysis_set = AnalysisSet(table, subjects, options, exclusions)
        if options["imputation"] is not None:
            self._analysis_set.columns.resolve(options["imputation"])
        return self

    @property
    def regions(self) -> tuple[str, ...]:
        """The regions: in the order of a categorical column or table of estimates, else sorted."""
        return self._analysis_set.regions

    @property
    def control(self) -> str | None:
        """The control arm's label; None for a table of estimates."""
        return self._analysis_set.control

    @property
    def treated(self) -> str | None:
        """The treated arm's label, like "Low + High" for merged arms; None for estimates."""
        return self._analysis_set.treated

    @property
    def source(self) -> str:
        """The file's name without its folders, or "the data frame"."""
        return self._analysis_set.table.source

    @property
    def data_sha256(self) -> str:
        """The SHA-256 of the file as it was read, or of the frame's names and values."""
        return self._analysis_set.table.sha256

    @property
    def subjects_sha256(self) -> str | None:
        """The SHA-256 of the ``subjects`` table, or None if there is no such table."""
        return None if self._subjects is None else self._subjects.sha256

    @property
    def data(self) -> pd.DataFrame:
        """A copy of the kept rows, with the columns of ``subjects`` joined, indexed from 0."""
        return self._analysis_set.columns.to_frame(self._analysis_set.options["region"])

    @property
    def options(self) -> dict[str, Any]:
        """The arguments other than ``data``, as values for JSON. ``subjects`` is given by name."""
        return copy.deepcopy(self._analysis_set.options)

    @property
    def _selection(self) -> str:
        """The filters of ``where`` for a report, which must not list subjects."""
        kept, texts = self._analysis_set, []
        for name, values in (kept.options["where"] or {}).items():
            listed = f"one of {len(cells.as_list(values)):,} listed subjects"
            texts.append(f"{name} = {listed if kept.columns.column(name).is_private else values}")
        return "; ".join(texts)

    def __repr__(self) -> str:
        kept = self._analysis_set
        sizes = cells.tally(kept.region, len(self.regions))
        size = f"{len(kept.region):,} of {len(kept.table):,} rows of {self.source}"
        if (column := kept.options["imputation"]) is not None:
            size += f", counting every imputed copy in {column}"
        if kept.arm is None:
            return f"Trial: {size}\n  regions: {listing(self.regions, most=12)}"
        if kept.extension.any():
            size += f", of which {kept.extension.sum():,} are in the extension cohort"
        regions = (f"{name} ({size:,})" for name, size in zip(self.regions, sizes, strict=True))
        return (
            f"Trial: {size}\n  arms: {self.treated} ({(kept.arm == 1).sum():,}) against the "
            f"control, {self.control} ({(kept.arm == 0).sum():,})\n"
            f"  regions: {listing(regions, most=12)}"
        )

    def replace(self, **changes: Any) -> "Trial":
        """The same data with other arguments, without reading them again.

        Parameters
        ----------
        **changes
            Arguments of `Trial`, other than ``data``, ``sheet``, ``encoding`` and ``decimal``.

        Returns
        -------
        Trial
            A new trial. This one does not change.

        Examples
        --------
        >>> from bayes_mrct import datasets
        >>> trial = Trial(datasets.load("believe_simulated"), "region", "arm", "Placebo")
        >>> trial.replace(region="sex").regions
        ('F', 'M')
        """
        options = self._analysis_set.options
        for name, value in changes.items():
            if name == "data" or (name in _READING and value != options[name]):
                raise InputError(
                    f"Changing `{name}` means reading the data again: make a new Trial."
                )
            if name not in options:
                raise InputError(f"Trial has no argument {name!r}. {suggestion(name, options)}")
        adds_rows = "no-event" in (options["absent"], changes.get("absent"))
        if self._exclusions and adds_rows and {"absent", "subjects"} & changes.keys():
            raise InputError("Change `absent` and `subjects` before `subset` or `without`.")
        subjects = self._subjects
        if "subjects" in changes:
            subjects = _load_subjects(changes["subjects"], options)
        table = self._analysis_set.table
        return object.__new__(Trial)._set(table, subjects, options | changes, self._exclusions)

    def subset(self, mask: Any) -> "Trial":
        """The trial with only the rows of `data` that a mask marks.

        Parameters
        ----------
        mask
            True or False for each row of `data`, in its order.

        Returns
        -------
        Trial
            A new trial, whose results count the other rows as filtered out.

        Examples
        --------
        >>> from bayes_mrct import datasets
        >>> trial = Trial(datasets.load("leader"), region="region")
        >>> trial.subset(trial.data["n"] > 2500).regions
        ('Europe', 'North America')
        """
        keep = np.asarray(mask)
        if keep.dtype != bool or keep.shape != self._analysis_set.region.shape:
            raise InputError(
                f"subset needs True or False for each of the {len(self._analysis_set.region):,} "
                f"rows of trial.data. It got {keep.size:,} values of type {keep.dtype}."
            )
        if isinstance(mask, pd.Series):
            source = self._analysis_set.columns.parts[0][0].frame.index[
                self._analysis_set.positions
            ]
            if not (mask.index.equals(pd.RangeIndex(len(keep))) or mask.index.equals(source)):
                raise InputError(
                    "The mask's index is not that of trial.data, so its rows may be in another "
                    "order. Make it from trial.data, unsorted."
                )
        return self._excluding(~keep, "outside the subset")

    def without(self, region: str) -> "Trial":
        """The trial without one of its regions.

        Parameters
        ----------
        region
            One of `regions`.

        Returns
        -------
        Trial
            A new trial, whose results count the rows of that region as filtered out.

        Examples
        --------
        >>> from bayes_mrct import datasets
        >>> trial = Trial(datasets.load("leader"), region="region")
        >>> trial.without("Europe").regions
        ('Asia', 'North America', 'Rest of the world')
        """
        place = cells.find(region, self.regions)
        if place is None:
            raise InputError(f"There is no region {region!r}. {suggestion(region, self.regions)}")
        name = self.regions[place]
        return self._excluding(self._analysis_set.region == place, f"in {name}", name)

    @classmethod
    def _restored(cls, rows: pd.DataFrame, options: dict[str, Any], ids_restart: bool) -> "Trial":
        """A trial of the rows that a file kept, which may be too few to show how its ids run."""
        trial = cls(rows, **{name: x for name, x in options.items() if name != "extension"})
        trial._analysis_set.table.ids_restart = ids_restart
        return trial.replace(extension=options.get("extension"))

    def _copies(self) -> dict[str, tuple["Trial", Array]]:
        """Each imputed copy by its label: as a trial, and as its places in `data`."""
        kept = self._analysis_set
        column, where = kept.columns.resolve(kept.options["imputation"]), kept.options["where"]
        return {
            label: (self.replace(imputation=None, where=(where or {}) | {column: label}), rows)
            for label, rows in find_copies(kept).items()
        }

    def _main_cohort(self) -> "Trial | None":
        """The trial without its extension cohort; None if it has none."""
        kept = self._analysis_set
        if not kept.extension.any():
            return None
        exclusion = Exclusion("in the extension cohort", kept.positions[kept.extension], None)
        options, exclusions = kept.options | {"extension": None}, (*self._exclusions, exclusion)
        return object.__new__(Trial)._set(kept.table, self._subjects, options, exclusions)

    def _has_one_value(self, column: str) -> bool:
        """Whether the trial has this column, with the same value in every row that has any."""
        columns = self._analysis_set.columns
        return column in columns and codes_of(columns, column).max() < 1

    def _excluding(self, rows: Array, reason: str, region: str | None = None) -> "Trial":
        kept = self._analysis_set
        exclusions = (*self._exclusions, Exclusion(reason, kept.positions[rows], region))
        return object.__new__(Trial)._set(kept.table, self._subjects, kept.options, exclusions)

    def select(
        self, columns: Iterable[str], *, repeated: bool = False, optional: Iterable[str] = ()
    ) -> Rows:
        """The rows that an analysis of some columns can use.

        Parameters
        ----------
        columns
            The columns that it needs. ``missing`` applies to them, the region and the arm.
        repeated
            Whether a subject (or, in a table of estimates, a region) may have several rows.
        optional
            Columns that must exist but may have missing values.

        Returns
        -------
        Rows
            The rows, with their regions and arms, and the counts of the rows that were left out.

        Examples
        --------
        >>> from bayes_mrct import datasets
        >>> trial = Trial(datasets.load("leader"), region="region")
        >>> print(trial.select(["log_hr", "se"]).counts)
        4 rows read, 4 used.
        """
        return self._select(columns, repeated=repeated, optional=optional)

    def _select(
        self,
        columns: Iterable[str],
        *,
        repeated: bool = False,
        optional: Iterable[str] = (),
        outcome: EventCodes | None = None,
    ) -> Rows:
        """The same, where one of the columns may be a binary ``outcome`` with stated codes."""
        kept = self._analysis_set
        return select(kept, columns, repeated=repeated, optional=optional, outcome=outcome)


def _load_subjects(subjects: Any, options: dict[str, Any]) -> Table | None:
    if subjects is None:
        return None
    table = load_table(subjects, encoding=options["encoding"], decimal=options["decimal"])
    if table.file_sha256 is None:
        table.source = "the subjects' data frame"
    return table
