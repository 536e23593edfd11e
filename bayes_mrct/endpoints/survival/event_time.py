"""The columns of a time to an event, whatever the effect measure."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayes_mrct.arguments import check_column, check_columns
from bayes_mrct.arrays import Array
from bayes_mrct.data import Rows
from bayes_mrct.data.guards import lookalikes, repeats
from bayes_mrct.endpoints.survival.rounding import tied
from bayes_mrct.errors import InputError
from bayes_mrct.model.regression import Regression, plain_values


@dataclass(frozen=True)
class EventTime(Regression):
    """The arguments and checks of any endpoint that reads a time and whether it is censored."""

    time: str
    event: str | None = None
    _: KW_ONLY
    censored: str | None = None
    event_values: Sequence[Any] | None = None

    def __post_init__(self) -> None:
        check_column("time", self.time)
        check_columns(self, ("event", "censored"))
        if (self.event is None) == (self.censored is None):
            raise InputError(
                "Name one column, as either event (1 is an event) or censored (0 is an event)."
            )
        if self.event_values is not None and self.event is None:
            raise InputError("event_values goes with event, and not with censored.")
        object.__setattr__(self, "event_values", plain_values(self.event_values))
        super().__post_init__()

    @property
    def _columns(self) -> list[str]:
        return [self.time, self.event or self.censored or ""]

    @property
    def _axis_titles(self) -> dict[str, str]:
        return {"event_time": self.time}

    @property
    def _stated_times(self) -> Sequence[float]:
        """The times among the endpoint's arguments."""
        return ()

    def _times(self, rows: Rows, horizon: float | None = None) -> tuple[Array, Array]:
        """Each patient's time, and whether it ends in an event. An analysis may add a horizon."""
        time = rows.numeric(self.time)
        event = rows.events(self.event, self.censored, self.event_values)
        lookalikes.warn_of_logarithm(rows.column(self.time), time, "time")
        repeats.check_start_times(rows, rows.column(self.time), time, rows.unpooled)
        time = tied(time, event, [*self._stated_times, *filter(None, [horizon])])
        rows.refuse(time < 0, self.time, "negative times", "Correct them, or leave these rows out.")
        if not event.any():
            meaning = "1 is an event in `event`" if self.event else "0 is an event in `censored`"
            raise InputError(
                f"{rows.source}, column {self._columns[1]!r}: there are no events at all, so "
                f"the arms cannot be compared. Check the coding ({meaning}) and `where`."
            )
        if time.max() == 0:
            raise InputError(f"{rows.source}, column {self.time!r}: every time is 0. Check it.")
        return time, event
