"""From a table of visits to checked arrays, joined to the patients by their ids."""

from dataclasses import dataclass

import numpy as np

from bayes_mrct.arrays import Array
from bayes_mrct.data import Columns, Covariates, Rows, Trial, identifiers
from bayes_mrct.data.patient_key import PatientKey
from bayes_mrct.endpoints.joint.marker import RANDOM_EFFECTS, Marker
from bayes_mrct.endpoints.joint.patients import Visits, spline_basis
from bayes_mrct.endpoints.survival.rounding import is_later
from bayes_mrct.errors import DataWarning, InputError, listing
from bayes_mrct.least_squares import independent_columns
from bayes_mrct.likelihoods import Design
from bayes_mrct.model.records import NO_WEIGHT

#: Fewer values than this may be equal by chance.
_FEWEST_BASELINES = 10


def patient_key(rows: Rows) -> PatientKey:
    """What joins visits to patients."""
    if rows.patient_key is None:
        raise InputError(
            "A joint model joins visits to patients: give the trial's `id`, the column that names "
            "the patient in each row."
        )
    return rows.patient_key


def first_rows(trial: Trial, rows: Rows, columns: list[str]) -> Array:
    """In a table with a row for each visit, one row for each patient.

    The region, the arm and ``columns`` belong to the patient, and so must not vary.
    """
    assert rows.treated is not None
    patient = patient_key(rows).codes(rows)
    first = np.unique(patient, return_index=True)[1]
    values = {trial.options["region"]: rows.region, trial.options["arm"]: rows.treated}
    for name, own in (values | {name: rows.raw(name) for name in columns}).items():
        varies = np.isin(patient, patient[own != own[first][patient]])
        rows.refuse(
            varies,
            name,
            "values that change within a patient",
            "The region, the arm, the time to the event, its status and the hazard's covariates "
            "must be the same in all of a patient's rows.",
        )
    return first


def visit_shares(visits: Visits, design: Design) -> Array:
    """Each region's weight in the overall effect on the marker: its share of the visits.

    A region whose arms cannot be compared after baseline has none.
    """
    counts = np.bincount(design.region[visits.patient], minlength=design.n_regions)
    weights = np.where(_compared(visits, design), counts, NO_WEIGHT)
    return weights / weights.sum()


def _compared(visits: Visits, design: Design) -> Array:
    """Which regions have visits after baseline in both arms."""
    cells = design.cell[visits.patient[visits.time > 0]]
    return np.bincount(cells, minlength=2 * design.n_regions).reshape(-1, 2).min(axis=1) > 0


def _fixes_spline(visits: Visits, chosen: Array | slice) -> bool:
    """Whether the times of some of the visits determine every term of the spline."""
    times = np.unique(visits.time[chosen])
    last = visits.time.max()
    if len(times) < visits.n_terms:
        return False
    basis = spline_basis(times / last, visits.knots / last)
    return bool(np.linalg.matrix_rank(basis, tol=1e-9) == visits.n_terms)


@dataclass(frozen=True)
class VisitReader:
    """Reads the visits of the patients in ``rows``. Its warnings join the warnings of ``rows``.

    Attributes
    ----------
    time, event
        Each patient's time, and whether it ends in an event.
    drop
        Whether visits that cannot be used are left out with a warning, and not refused.
    """

    marker: Marker
    rows: Rows
    design: Design
    time: Array
    event: Array
    drop: bool

    def read(self, source: Columns, centred: bool) -> tuple[Visits, Covariates, int]:
        """The visits, their covariates, and how many blank values were passed over."""
        marker = self.marker
        rows = self.rows
        assert rows.ids is not None
        rows.warnings.extend(source.warnings)
        table = Columns(source.parts, rows.warnings)
        names = [table.resolve(marker.time), table.resolve(marker.value)]
        if names[0] == names[1]:
            raise InputError(f"The marker names one column, {names[0]!r}, for two purposes.")
        for name, values in (marker.where or {}).items():
            table = table.take(table.column(name).is_in(values, "where"))
        table, patient = self._joined(table)
        blank = table.is_missing(marker.value)
        if blank.all():
            raise InputError(f"{table.column(marker.value).title} has no value for any patient.")
        table = table.take(~blank)
        patient = patient[~blank]
        for name in marker.covariates:
            if table.resolve(name) in names:
                raise InputError(f"{name!r} is the marker or its time. Remove it from covariates.")
        for name in (marker.time, *marker.covariates):
            kept = self._without(table, table.is_missing(name), name, "missing values")
            table = table.take(kept)
            patient = patient[kept]

        time = table.numeric(marker.time)
        self._check_times(table, patient, time)
        kept = self._before_events(table, patient, time)
        table = table.take(kept)
        patient = patient[kept]
        time = time[kept]
        covariates = table.covariates(marker.covariates, centred, marker.categorical)
        visits = Visits(
            patient,
            time,
            table.numeric(marker.value),
            covariates.matrix,
            np.array(marker.knots),
            1 + RANDOM_EFFECTS.index(marker.random),
        )
        self._check_amount(table, visits)
        self._check_spline(table, visits)
        self._check_regions(table, visits)
        self._check_covariates(visits, covariates)
        self._check_baseline(table, visits, covariates)
        return visits, covariates, int(blank.sum())

    def _joined(self, table: Columns) -> tuple[Columns, Array]:
        """The visits of our patients, with those patients' columns, and each one's patient."""
        rows = self.rows
        key = patient_key(rows)
        name = key.id_column
        assert rows.ids is not None
        patient = key.match(table, rows)
        if (patient < 0).all():
            raise InputError(
                f"No visit in {table.source} is of a patient in {rows.source}: the ids in {name!r} "
                f"have the form {identifiers.pattern(table.raw(name))} in the one, and "
                f"{identifiers.pattern(rows.ids)} in the other. Check `id`."
            )
        if (patient < 0).any():
            # Patients whom the trial knows but leaves out, as in a third arm, are not unknown.
            everyone = Columns.of(rows.parts[0][0], [])
            problem = f"visits of unknown patients, who are not in {rows.source}"
            self._without(table, key.match(table, everyone) < 0, name, problem)
        table = table.take(patient >= 0)
        patient = patient[patient >= 0]
        return table.beside(rows.take(patient)), patient

    def _without(self, table: Columns, bad: Array, column: str, problem: str) -> Array:
        """Refuse the marked visits or, if the trial says so, note that they are left out."""
        if not self.drop or bad.all():
            remedy = 'Correct them, or set missing = "drop" in the trial to leave these visits out.'
            table.refuse(bad, column, problem, remedy)
        elif bad.any():
            source, positions = table.parts[0]
            table.warnings.append(
                DataWarning(
                    f"{table.column(column).title}: dropped {bad.sum():,} of {len(bad):,} visits "
                    f"for {problem} ({source.name_rows(positions[bad])})."
                )
            )
        return ~bad

    def _check_times(self, table: Columns, patient: Array, time: Array) -> None:
        assert self.rows.ids is not None
        table.refuse(
            time < 0,
            self.marker.time,
            "negative times",
            "Times count from randomisation: set the baseline's to 0, and omit earlier visits.",
        )
        longest = self.time.max()
        if (beyond := int((time > longest).sum())) > (time > 0).sum() / 2:
            raise InputError(
                f"{table.column(self.marker.time).title} runs to {time.max():g}, but the longest "
                f"time to an event or to censoring is {longest:g}, and {beyond:,} of {len(time):,} "
                "visits are later. Give both times in the same units, or leave those visits out."
            )
        order = np.lexsort([time, patient])
        same = (np.diff(patient[order]) == 0) & (np.diff(time[order]) == 0)
        twice = np.zeros(len(time), bool)
        twice[order[1:][same]] = twice[order[:-1][same]] = True
        table.refuse(
            twice,
            self.marker.time,
            "duplicate visits of one patient",
            "Keep one value for each patient and time. If the table holds several markers, choose "
            "one with the marker's `where`.",
        )

    def _before_events(self, table: Columns, patient: Array, time: Array) -> Array:
        assert self.rows.ids is not None
        late = self.event[patient] & is_later(time, self.time[patient], self.time.mean())
        if late.any():
            source, positions = table.parts[0]
            table.warnings.append(
                DataWarning(
                    f"{table.source}, {source.name_rows(positions[late])}: visits after the event. "
                    f"These {late.sum():,} of "
                    f"{len(late):,} visits were left out, since an event may change the marker. "
                    f"Check that {self.marker.time!r} has the units of the event times."
                )
            )
        return ~late

    def _check_amount(self, table: Columns, visits: Visits) -> None:
        title = table.column(self.marker.value).title
        if np.bincount(visits.patient, minlength=1).max() <= visits.n_random:
            wanted = "two" if visits.n_random == 1 else "three"
            raise InputError(
                f"{title}: no patient has {wanted} visits, so a random {self.marker.random} cannot "
                "be told from measurement error. Use a single baseline value as a covariate of "
                "Survival, or check the visits' times and `random`."
            )
        seen = np.zeros(len(self.time))
        seen[visits.patient] = visits.value
        if (seen[visits.patient] == visits.value).all():
            raise InputError(f"{title} never changes within a patient. Check the marker's `value`.")

    def _check_regions(self, table: Columns, visits: Visits) -> None:
        """Name the regions whose own visits cannot give the treatment's effect on the marker."""
        title = table.column(self.marker.value).title
        design = self.design
        cell = design.cell[visits.patient]
        compared = _compared(visits, design)
        if np.ptp(cell // 2) == 0 or not compared.any():
            raise InputError(
                f"{title} is measured after baseline in one region or one arm only, so they cannot "
                "be compared. Check that the visits' ids match the patients'."
            )
        fixed = np.array([_fixes_spline(visits, cell == x) for x in range(2 * design.n_regions)])
        problems = {
            # A region that lacks the patients of one arm has had its warning from the trial.
            "has no value after baseline for a whole arm in {}. Those patients still count for the "
            "hazard, but the marker's results there rest on the other regions and the prior, and "
            "have no weight in its overall effect.": ~compared & design.totals().all(axis=1),
            "has too few visit times in an arm of {} to fix every piece of the spline, so the "
            "marker's results there rest partly on the other regions and the prior. Use fewer "
            "knots, or pool regions.": compared & ~fixed.reshape(-1, 2).all(axis=1),
        }
        for problem, marked in problems.items():
            if marked.any():
                names = listing(np.array(self.rows.regions)[marked])
                table.warnings.append(DataWarning(f"{title} {problem.format(names)}"))

    def _check_baseline(self, table: Columns, visits: Visits, covariates: Covariates) -> None:
        """Doubt values at time 0 that have no error, which would distort the association."""
        at_start = visits.time == 0
        values = visits.value[at_start]
        if len(values) < _FEWEST_BASELINES:
            return
        suspects = {"is the same for all patients, as a change from baseline is": values}
        for name, column in zip(covariates.names, covariates.matrix[at_start].T, strict=True):
            suspects[f"equals the covariate {name!r}"] = values - column
        for problem, rest in suspects.items():
            if np.ptp(rest) <= 1e-6 * visits.value.std():
                table.warnings.append(
                    DataWarning(
                        f"{table.column(self.marker.value).title}: the value at time 0 {problem}. "
                        "The model takes each value to have its own error, so its variances and "
                        "the association will be distorted. Leave out the visits at time 0, or "
                        "model the measured values with no baseline covariate."
                    )
                )
                return

    def _check_spline(self, table: Columns, visits: Visits) -> None:
        times = np.unique(visits.time)
        span = f"{table.column(self.marker.time).title} runs from {times[0]:g} to {times[-1]:g}"
        if outside := [knot for knot in self.marker.knots if not times[0] < knot < times[-1]]:
            raise InputError(
                f"The knots at {listing(f'{knot:g}' for knot in outside)} are outside the data: "
                f"{span}. Put each knot between those, in that column's units."
            )
        if outside := [time for time in self.marker.visits or () if not 0 <= time <= times[-1]]:
            raise InputError(
                f"The marker's `visits` at {listing(f'{time:g}' for time in outside)} are outside "
                f"the data: {span}. Choose times within that."
            )
        if not _fixes_spline(visits, slice(None)):
            raise InputError(
                f"The knots at {listing(f'{knot:g}' for knot in visits.knots)} have too few visit "
                f"times between them to fix the spline: {span}. Put the knots at visits."
            )

    def _check_covariates(self, visits: Visits, covariates: Covariates) -> None:
        """Refuse a covariate that the region, the arm and the spline already determine."""
        if not covariates.names:
            return
        spline = visits.matrix(self.design)[:, 1 : 2 * visits.n_terms]
        columns = np.column_stack([spline, covariates.matrix])
        kept = independent_columns(columns, self.design.region[visits.patient]) - spline.shape[1]
        if lost := [name for place, name in enumerate(covariates.names) if place not in kept]:
            raise InputError(
                f"The marker's covariate {lost[0]!r} is "
                "collinear with the region, the arm and the spline in time, so that their effects "
                "cannot be told apart. Leave it out."
            )
