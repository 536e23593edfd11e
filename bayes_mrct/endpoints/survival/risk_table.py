"""Who is at risk at each event. The Cox model, its test and its PyMC model all read this table."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from bayes_mrct.arrays import Array
from bayes_mrct.likelihoods import Design
from bayes_mrct.likelihoods.design import runs

TIES = {"efron": "Efron's", "breslow": "Breslow's"}


@dataclass(frozen=True)
class RiskTable:
    """The patients in an order in which every risk set is a running sum.

    Each arm of each stratum is a *segment* of rows. It starts with an empty row and runs from the
    longest time to the shortest, with events after censorings at a tied time. The likelihood has
    a *term* for each event or, under Breslow's rule, for each event time of a stratum.

    Attributes
    ----------
    patient
        Each row's place in the design; -1 for an empty row.
    starts, stratum_region
        Each segment's first row, and each stratum's region.
    stratum, time
        Those of each term.
    events, treated_events
        The events for which each term stands, and those of them in the treated arm. Under Efron's
        rule, the terms of a tie have equal shares of the treated events.
    last, survivor
        ``(arm, term)``: the last row at risk, and the last that is not one of the tied events.
    gone
        The fraction of the tied events that Efron's rule takes out of each term's risk set.
    """

    design: Design
    event: Array
    patient: Array
    starts: Array
    stratum_region: Array
    stratum: Array
    time: Array
    events: Array
    treated_events: Array
    last: Array
    survivor: Array
    gone: Array

    @classmethod
    def of(
        cls,
        design: Design,
        time: Array,
        event: Array,
        stratum: Array | None = None,
        ties: str = "efron",
    ) -> "RiskTable":
        """Sort the patients once. Each ``stratum`` lies within a region, and they are in order."""
        codes = design.region if stratum is None else stratum
        sizes = np.bincount(codes)
        sizes = sizes[sizes > 0]
        order = _by_stratum_and_time(codes, time, event)
        ends = np.cumsum(sizes)
        firsts = ends - sizes

        # How many treated patients come before each place in that order; the rest are controls.
        treated = design.treated[order]
        treated_before = np.concatenate([[0], np.cumsum(treated)])
        treated_sizes = treated_before[ends] - treated_before[firsts]
        lengths = 1 + np.column_stack([sizes - treated_sizes, treated_sizes]).ravel()
        starts = np.cumsum(lengths) - lengths
        is_patient = np.ones(lengths.sum(), dtype=bool)
        is_patient[starts] = False
        in_treated_segment = np.repeat(np.arange(len(lengths)) % 2 == 1, lengths)
        patient = np.full(len(is_patient), -1)
        patient[is_patient & ~in_treated_segment] = order[~treated]
        patient[is_patient & in_treated_segment] = order[treated]

        # The events of one stratum at one time are neighbours in that order, and make up a tie.
        places = np.flatnonzero(event[order])
        event_stratum = ends.searchsorted(places, "right")
        event_time = time[order[places]]
        opens_tie = np.ones(len(places), dtype=bool)
        opens_tie[1:] = (np.diff(event_time) != 0) | (np.diff(event_stratum) != 0)
        openers = np.flatnonzero(opens_tie)
        tied = np.diff(openers, append=len(places))
        tie_stratum = event_stratum[openers]

        def last_rows_before(place: Array) -> Array:
            first = firsts[tie_stratum]
            n_treated = treated_before[place] - treated_before[first]
            counts = np.stack([place - first - n_treated, n_treated])
            return starts.reshape(-1, 2).T[:, tie_stratum] + counts

        survivor = last_rows_before(places[openers])
        last = last_rows_before(places[openers] + tied)
        if ties == "efron":
            tie = np.repeat(np.arange(len(tied)), tied)
            gone = (np.arange(len(tie)) - openers[tie]) / tied[tie]
            events = np.ones(len(tie))
        else:
            tie = np.arange(len(tied))
            gone = np.zeros(len(tie))
            events = tied.astype(float)
        return cls(
            design=design,
            event=event,
            patient=patient,
            starts=starts,
            stratum_region=design.region[order[firsts]].astype(np.intp),
            stratum=tie_stratum[tie],
            time=event_time[openers][tie],
            events=events,
            treated_events=events * ((last[1] - survivor[1]) / tied)[tie],
            last=last.take(tie, axis=1),
            survivor=survivor.take(tie, axis=1),
            gone=gone,
        )

    @property
    def n_regions(self) -> int:
        """The number of regions."""
        return self.design.n_regions

    @property
    def segment(self) -> Array:
        """Each row's segment."""
        return np.repeat(
            np.arange(len(self.starts)), np.diff(self.starts, append=len(self.patient))
        )

    @cached_property
    def region(self) -> Array:
        """Each term's region."""
        return self.stratum_region[self.stratum]

    @cached_property
    def covariates(self) -> Array:
        """``(p, row)``, centred; zero in an empty row."""
        if not self._centred.size:
            return np.zeros((0, len(self.patient)))
        return np.ascontiguousarray(self._centred[:, self.patient] * (self.patient >= 0))

    @cached_property
    def compared(self) -> Array:
        """Which terms have both arms at risk."""
        return self.patient[self.last].min(axis=0) >= 0

    @cached_property
    def score(self) -> Array:
        """``(region, 1 + p)``: the arm and the covariates, summed over the events.

        The arm counts only where both arms are at risk, since elsewhere the effect cancels.
        """
        sums = [np.bincount(self.region, self.treated_events * self.compared, self.n_regions)]
        for column in self._centred:
            region = self.design.region[self.event]
            sums.append(np.bincount(region, column[self.event], self.n_regions))
        return np.column_stack(sums).astype(float)

    @cached_property
    def regions(self) -> list[tuple[int, slice, slice]]:
        """Each region that has events, with its terms and its rows."""
        if not len(self.region):
            return []
        edges = np.append(self.starts[::2], len(self.patient))
        rows = {code: slice(edges[x.start], edges[x.stop]) for code, x in runs(self.stratum_region)}
        return [(code, terms, rows[code]) for code, terms in runs(self.region)]

    def numbers_at_risk(self) -> Array:
        """The patients in each risk set, as ``(arm, term)``. It is :meth:`at_risk` of ones."""
        before_segment = self.starts.reshape(-1, 2).T[:, self.stratum]
        return self.last - before_segment - self.gone * (self.last - self.survivor)

    def risk(self, coefficients: Array) -> Array:
        """Each row's relative hazard apart from its arm: ``(..., row)``."""
        risk = coefficients @ self.covariates
        np.exp(risk, out=risk)
        risk[..., self.starts] = 0.0
        return risk

    def at_risk(self, values: Array) -> Array:
        """Sum the rows' values over each risk set: ``(..., arm, term)``."""
        running = np.empty(values.shape)
        # One sum over all the segments would lose a small stratum in the rounding of a large one.
        for rows in self._segments:
            np.add.accumulate(values[..., rows], axis=-1, out=running[..., rows])
        sums = running.take(self.last, axis=-1)
        if self.gone.any():
            sums *= 1 - self.gone
            sums += self.gone * running.take(self.survivor, axis=-1)
        return sums

    def cumulative(self, hazard: Array) -> Array:
        """The transpose of :meth:`at_risk`: each row's sum over the risk sets that hold it."""
        steps = (self._scatter @ hazard.reshape(len(hazard), -1).T).T.copy()
        for rows in self._segments:
            backwards = steps[:, rows][:, ::-1]
            np.add.accumulate(backwards, axis=-1, out=backwards)
        return steps

    def by_region(self, values: Array) -> Array:
        """Sum ``(..., term)`` within each region, counting each term once for each event."""
        sums = np.zeros((*values.shape[:-1], self.n_regions))
        for region, terms, _ in self.regions:
            sums[..., region] = values[..., terms] @ self.events[terms]
        return sums

    @cached_property
    def _centred(self) -> Array:
        covariates = self.design.covariates
        return (covariates - covariates.mean(axis=0)).T

    @cached_property
    def _segments(self) -> list[slice]:
        return [slice(*edges) for edges in pairwise([*self.starts.tolist(), len(self.patient)])]

    @cached_property
    def _scatter(self) -> Any:
        """The sparse matrix that takes each term to its last row and its last survivor's."""
        weights = np.column_stack([np.tile(1 - self.gone, 2), np.tile(self.gone, 2)])
        rows = np.column_stack([self.last.ravel(), self.survivor.ravel()])
        pointers = 2 * np.arange(len(rows) + 1)
        shape = (len(self.patient), len(rows))
        return sparse.csc_array((weights.ravel(), rows.ravel(), pointers), shape=shape)


def _by_stratum_and_time(stratum: Array, time: Array, event: Array) -> Array:
    """The patients by stratum, then from the longest time to the shortest, with events last."""
    # The bits of a float that is not negative sort as the number does. Its sign bit is dropped,
    # which leaves room for the event, so that one sort serves for both.
    bits = np.ascontiguousarray(time, dtype=float).view(np.uint64)
    by_time = np.argsort((~bits << np.uint64(1)) | event)
    codes = stratum.astype(np.min_scalar_type(stratum.max()))
    return by_time[np.argsort(codes[by_time], kind="stable")]
