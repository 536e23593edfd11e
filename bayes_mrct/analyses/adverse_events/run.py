"""Counting the patients with adverse events."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_mrct.analyses.adverse_events.result import ANY, CATEGORY, PER_YEAR, Safety
from bayes_mrct.arguments import as_tuple, check_choice, check_column
from bayes_mrct.arrays import Array
from bayes_mrct.data import Columns, Trial, cells, identifiers, read_table
from bayes_mrct.data.population import Population, safety_population
from bayes_mrct.errors import DataWarning, InputError, announce, suggestion

_EMERGENT = "TRTEMFL"


def safety(
    trial: Trial,
    file: Any,
    *,
    where: Mapping[str, Any] | None = None,
    by: str | Sequence[str] = (),
    categories: Mapping[str, Mapping[str, Any]] | None = None,
    exposure: str | None = None,
    exposure_unit: str | None = None,
    arm: str | None = None,
) -> Safety:
    """Count the patients with adverse events, by region and arm. No hypothesis is tested.

    A patient counts once in each row. The denominators are the subjects of the trial's
    ``subjects`` table, with SAFFL = Y if it has that flag, or else the trial's own patients.

    Parameters
    ----------
    trial
        The trial, which gives the subjects, their regions and the two arms.
    file
        A table with a row for each adverse event, such as ADAE: a frame or a path.
    where
        The value, or list of values, that an event must have in each of some columns, such as
        ``TRTEMFL = "Y"``. A filter on a column of the subjects also narrows the denominators.
    by
        Columns by whose values to count, such as the organ class and the preferred term.
    categories
        Kinds of event by name, each written like ``where``: ``Serious = { AESER = "Y" }``.
    exposure
        The subjects' column of time on treatment, for exposure-adjusted rates.
    exposure_unit
        ``"days"``, ``"weeks"``, ``"months"`` or ``"years"``. With it, rates are per 100
        patient-years; without it, they are per unit of ``exposure``.
    arm
        The subjects' column of the treatment received, if it is not the trial's ``arm``.

    Returns
    -------
    Safety
        The counts, risks and rates, and the risk differences with their confidence intervals.

    References
    ----------
    Peking University and RDPAC (2023), *Blue Paper for ICH E17 Implementation*, section 4.1.4;
    Miettinen and Nurminen (1985), *Statistics in Medicine* 4, 213-226.

    Examples
    --------
    >>> patients = mrct.datasets.load("extension_simulated")
    >>> trial = mrct.Trial(patients, "region", "arm", "Placebo", id="id")
    >>> found = mrct.safety(trial, mrct.datasets.load("extension_simulated_events"), by="term")
    >>> found.summary().query("term == 'Any event'")["patients_treated"].tolist()[:2]
    [340, 74]
    """
    if not isinstance(trial, Trial):
        raise InputError(f"The first argument must be a Trial, not a {type(trial).__name__}.")
    where, by = _filters("where", {} if where is None else where), as_tuple(by)
    if not isinstance(categories := {} if categories is None else categories, Mapping):
        raise InputError('categories must name filters, as in {"Serious": {"AESER": "Y"}}.')
    for column in (*by, *(name for name in (exposure, arm) if name is not None)):
        check_column("Each of by, exposure and arm", column)
    if exposure_unit is not None:
        check_choice("exposure_unit", exposure_unit, PER_YEAR)
        if exposure is None:
            raise InputError("exposure_unit needs `exposure`, the column of time on treatment.")
    population = safety_population(trial, where, arm)
    table = read_table(file, encoding=trial.options["encoding"])
    events, subject, account = _events(table, population, where)

    names, members = [(ANY, "Any event")], [np.arange(len(events))]
    for name, filters in categories.items():
        names.append((CATEGORY, str(name)))
        members.append(np.flatnonzero(_marked(events, str(name), filters)))
    for column in dict.fromkeys(map(events.resolve, by)):
        for term, rows in _terms(events, column).items():
            names.append((column, term))
            members.append(rows)

    grouped = population.cells.groupby(list(population.cells))
    cell, shape = 2 * grouped.ngroup().to_numpy() + population.treated, (grouped.ngroups, 2)

    def tally(who: Array | slice, weights: Array | None = None) -> Array:
        return np.bincount(cell[who], weights, 2 * shape[0]).reshape(shape)

    times = None if exposure is None else tally(slice(None), _exposure(population, exposure))
    assert trial.control is not None and trial.treated is not None
    return Safety(
        _cells=grouped.size().index.to_frame(index=False),
        _regions=population.regions,
        _arms=(trial.control, trial.treated),
        _items=pd.DataFrame(names, columns=["group", "term"]),
        _subjects=tally(slice(None)),
        _patients=np.stack([tally(np.unique(subject[rows])) for rows in members]),
        _events=np.stack([tally(subject[rows]) for rows in members]),
        _exposure=times,
        _exposure_names=(exposure, exposure_unit),
        _provenance={
            "source": table.source,
            "data_sha256": table.parts[0][0].sha256,
            "events": account,
            "subjects": population.account,
            "categories": {str(name): _text(filters) for name, filters in categories.items()},
        },
        warnings=announce([*population.people.warnings, *table.warnings]),
    )


def _filters(name: str, filters: Any) -> dict[str, list[Any] | Any]:
    if not isinstance(filters, Mapping) or any(cells.as_list(x) == [] for x in filters.values()):
        raise InputError(f'{name} must map columns to values, as in {{"AESER": "Y"}}.')
    return {str(column): values for column, values in filters.items()}


def _text(filters: Mapping[str, Any]) -> str:
    wanted = {name: " or ".join(map(str, cells.as_list(x))) for name, x in filters.items()}
    return " and ".join(f"{name} = {values}" for name, values in wanted.items())


def _events(
    table: Columns, population: Population, where: Mapping[str, Any]
) -> tuple[Columns, Array, str]:
    """The events that count, beside their subjects' columns; each one's subject; an account."""
    people = population.people
    id_column = population.key.id_column
    unknown = population.key.match(table, population.known) < 0
    if unknown.any():
        theirs = identifiers.pattern(table.take(unknown).raw(id_column))
        ours = identifiers.pattern(population.known.raw(id_column))
        table.refuse(
            unknown,
            id_column,
            "events of subjects who are not in the trial's data",
            f"The ids have the form {theirs} here, and {ours} "
            "there. Give the trial a `subjects` table that lists everyone, or correct these rows.",
        )
    subject = population.key.match(table, people)
    keep, own = subject >= 0, {x: where[x] for x in where if x in table or x not in people}
    for name, values in own.items():
        keep &= table.column(name).is_in(cells.as_list(values), "where")
    if _EMERGENT in table and _EMERGENT not in map(str.upper, where):
        earlier = int((keep & ~table.column(_EMERGENT).holds_any(["Y"])).sum())
        text = (
            f"{earlier:,} of the events in {table.source} are not treatment-emergent, and were "
            f'counted. To leave them out, give the safety tables where = {{ {_EMERGENT} = "Y" }}.'
        )
        table.warnings += [DataWarning(text)] * bool(earlier)
    shown = {name: values for name, values in own.items() if not table.column(name).is_private}
    account = (
        f"the {keep.sum():,} rows of {table.source} (out of {len(table):,}) that belong to them"
    )
    account += f" and have {_text(shown)}" * bool(shown)
    return table.take(keep).beside(people.take(subject[keep])), subject[keep], account


def _marked(events: Columns, category: str, filters: Any) -> Array:
    """The events of a category. It may have none, so a value that never occurs is no error."""
    if not (filters := _filters(f"The category {category!r}", filters)):
        raise InputError(f"The category {category!r} has no filter. Give it a column and a value.")
    marked = np.ones(len(events), bool)
    for name, values in filters.items():
        column, wanted = events.column(name), cells.as_list(values)
        if column.is_private:
            raise InputError(f"The category {category!r} must describe events, not list subjects.")
        marked &= column.holds_any(wanted)
        levels = column.whole().labels()[1]
        all_no = {cells.fold(level) for level in levels} == {"n"} and wanted == ["Y"]
        if not (all_no or column.whole().holds_any(wanted).any()):
            hint = suggestion(wanted[0], levels) if levels else "The column is empty."
            events.warnings.append(
                DataWarning(
                    f"No patient is in the category {category!r}, because {column.title} never "
                    f"holds {' or '.join(map(repr, wanted))}. {hint}"
                )
            )
    return marked


def _terms(events: Columns, name: str) -> dict[str, Array]:
    column = events.column(name)
    if column.is_private:
        raise InputError(f"{column.title} identifies subjects. Remove it from `by`.")
    codes, levels = column.labels()
    found = pd.Series(codes).groupby(codes).indices
    return {(*levels, "(not coded)")[code]: rows for code, rows in found.items()}  # type: ignore[call-overload]


def _exposure(population: Population, name: str) -> Array:
    times = population.people.numeric(name)
    population.people.refuse(times < 0, name, "negative times on treatment", "Correct these rows.")
    return times
