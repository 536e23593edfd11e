"""The sections on the region that a report is for, and on safety."""

from bayes_mrct.analyses.adverse_events.result import ANY
from bayes_mrct.analyses.contents import TITLES
from bayes_mrct.analyses.focus import wording as focus_wording
from bayes_mrct.analyses.focus.patients import FocusPatients
from bayes_mrct.analyses.focus.result import WHOLE
from bayes_mrct.display import Figure, Heading, Paragraph
from bayes_mrct.report.composer import Composer

_MOST_TERMS = 10


def focus(report: Composer) -> None:
    """The region beside the rest and the whole trial. Its first two blocks are the answer."""
    contents = report.contents
    if (region := contents.focus) is None:
        return
    report.section("focus", f"{region.label} and the whole trial")
    report.add(*focus_wording.answer(region, contents.analyses.get("safety")))
    for name, table in region.tables.items():
        report.keep(f"focus_{name}", table)
    report.add(Heading("Effects"), *focus_wording.effect_blocks(region))
    if (patients := FocusPatients.of(region)) is None:
        return
    report.add(Heading("Patients"))
    with report.part(f"The patients of {region.label}"):
        report.add(patients.outcomes())
    with report.part(f"The baseline of {region.label}"):
        report.add(patients.characteristics(contents.analyses.get("describe")))
    report.add(*patients.curves(), of=region.layers[0].fit)


def safety(report: Composer) -> None:
    """The adverse events: those of the focus first, and then those of every region."""
    contents = report.contents
    result = contents.analyses.get("safety")
    region = contents.focus
    if result is None and TITLES["safety"] not in contents.gaps:
        return
    report.section("safety", TITLES["safety"])
    if result is None or region is None:
        report.analysis("safety")
        return
    rows = focus_wording.safety_rows(region, result)
    place = f"in {region.label} and elsewhere"
    report.keep("focus_safety", rows)
    report.keep("safety", result.summary())
    blocks = [block for block in result._blocks() if not isinstance(block, Figure)]
    report.add(*(block for block in blocks if isinstance(block, Paragraph)), Heading(region.label))
    report.add(result._overview(rows, f"Patients with adverse events {place}"))
    if result._exposure is not None:
        report.add(result._rates(rows[rows["group"] == ANY], f"Rates of any event {place}"))
    shown = rows[rows["region"].isin([region.name, WHOLE])]
    title = f"Adverse events in {region.label} and the whole trial"
    report.add(Figure("safety_dots", title, name="safety", options={"rows": shown}), of=result)
    place = f"in {region.label} and the whole trial"
    report.add(*(result._terms(shown, column, place, _MOST_TERMS) for column in result._columns))
    report.add(Heading("All regions"), *(x for x in blocks if not isinstance(x, Paragraph)))
