"""The document across several analyses. It reuses the sections of their own reports."""

from collections.abc import Mapping
from dataclasses import replace
from urllib.parse import quote

from bayes_mrct.analyses.overview.result import Overview
from bayes_mrct.analyses.overview.wording import (
    benefit_and_harm_blocks,
    region_blocks,
    summary_blocks,
)
from bayes_mrct.display import Block, Items, Paragraph
from bayes_mrct.report.composer import Composed, Composer
from bayes_mrct.report.document import Document, Links, Picture, Section
from bayes_mrct.report.record import warning_pointer

_CAVEAT = (
    "These figures describe the evidence under the stated models and priors. They do not establish "
    "that the effects are consistent across regions, or that they are not."
)


def compose(
    title: str | None,
    overview: Overview,
    reports: Mapping[str, Composed],
    *,
    linked: bool,
    with_png: bool,
) -> Composed:
    """The full reports are ``linked`` in subfolders of their names, or else are appended."""
    first = next(iter(overview.analyses.values()))
    report = Composer(replace(first, left_out={}, unsupported={}), with_png)
    report.section("summary", "Summary")
    report.add(*summary_blocks(overview))
    report.section("effects", "Benefits and harms")
    report.add(*benefit_and_harm_blocks(overview))
    report.section("regions", "Regions by analysis")
    fits = {label: one.fit for label, one in overview.titled.items()}
    report.add(*region_blocks(overview), Paragraph(_CAVEAT), of=fits)
    report.keep("effects", overview.effects.set_index("analysis"))

    ours = []
    appendix = []
    links = []
    warnings = [*report.warnings]
    warnings += [f"{name}: left out. {why}" for name, why in report.contents.left_out.items()]
    for number, (label, name) in enumerate(zip(overview.titled, reports, strict=True), 1):
        for section in reports[name].document.sections:
            pointer = warning_pointer(reports[name].warnings) if section.anchor == "focus" else []
            blocks = [_renamed(x, f"analysis{number}") for x in section.blocks if x not in pointer]
            anchor = f"analysis{number}-{section.anchor}"
            if section.anchor == "focus":
                ours.append(Section(anchor, f"{label} in {overview.label}", blocks))
            elif section.anchor == "safety":
                heading = f"{section.title}: {label}" if overview.several_safety else section.title
                ours.append(Section(anchor, heading, blocks))
            elif not linked:
                appendix.append(Section(anchor, f"{label}: {section.title}", blocks, listed=False))
        links.append((label, f"{quote(name)}/report" if linked else f"#analysis{number}-findings"))
        warnings += [f"{label}: {text}" for text in reports[name].warnings]
    report.sections += sorted(ours, key=lambda section: section.anchor.endswith("safety"))
    report.sections[0].blocks.extend(warning_pointer(warnings))
    report.section("warnings", "Warnings")
    report.add(Items(warnings, caution=True) if warnings else Paragraph("There were none."))
    report.section("reports", "Full reports")
    text = "Each has the estimand, the other methods, the sensitivity analysis and the provenance."
    report.add(Paragraph(text), Links(links))

    count = len(overview.analyses)
    lines = [f"{count} analys{'i' if count == 1 else 'e'}s of {len(overview.regions)} regions, by "]
    lines[0] += "Bayesian model averaging."
    lines[0] += "".join(
        f" Arm {treated} against arm {control}." for control, treated in overview.arms
    )
    lines += filter(
        None, dict.fromkeys(" ".join(x.about.split()) for x in overview.analyses.values())
    )
    title = title or (f"Dossier for {overview.label}" if overview.focus else "Regional consistency")
    document = Document(title, lines, [*report.sections, *appendix])
    return Composed(first, document, report.tables, warnings)


def _renamed(block: Block, prefix: str) -> Block:
    return replace(block, name=f"{prefix}_{block.name}") if isinstance(block, Picture) else block
