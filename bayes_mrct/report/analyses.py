"""The sections that hold the further analyses. Each result describes its own part."""

from bayes_mrct.analyses import other_prior
from bayes_mrct.analyses.contents import TITLES, WIDTH
from bayes_mrct.analyses.prior_sensitivity.grid import IN_THE_BUILDER
from bayes_mrct.display import Heading, Paragraph
from bayes_mrct.report.composer import Composer

_EXPLORING = ("describe", "covariate_shift", "robust")


def comparison(report: Composer) -> None:
    """The comparators beside the model average."""
    report.section("comparison", "Comparison of methods")
    text = (
        "The methods differ in how much they let regions borrow from one another. A finding "
        "that holds under all of them does not depend on that choice."
    )
    report.add(Paragraph(text))
    report.analysis("compare")


def sensitivity(report: Composer) -> None:
    """The findings under other priors."""
    report.section("sensitivity", "Sensitivity")
    text = (
        "A wider prior for the effect penalises each further distinct effect more, and so "
        "favours partitions in which regions share one. "
    )
    contents = report.contents
    if contents.fit.prior.spread is not None:
        text = (
            "Under the centred prior, the effect's prior is that of the regions' common mean, and "
            "its width should matter little. "
        )
    if report.contents.by_width is not None:
        text += "That width is varied here."
    else:
        text += "That width was not varied here."
        text += "" if contents.can_vary_width else f" {IN_THE_BUILDER}"
    if contents.consistency.margin is not None and contents.consistency.local_method == "refit":
        text += " Local consistency has its joint form here, without refitting the other regions."
    report.add(Paragraph(text))
    report.analysis(WIDTH)
    report.analysis("sensitivity")
    if contents.other_prior is not None:
        report.add(*other_prior.blocks(contents.fit, contents.other_prior))
        report.keep("other_prior_effects", contents.other_prior.summary())
    elif other_prior.TITLE in contents.gaps:
        report.gap(other_prior.TITLE)


def differences(report: Composer) -> None:
    """The descriptive tables, covariate shift and robust effects, if there are any."""
    contents = report.contents
    wanted = [x for x in _EXPLORING if x in contents.analyses or TITLES[x] in contents.gaps]
    if wanted:
        report.section("exploration", "Exploring differences")
        text = (
            "Where a region looks different, the next questions are whether its patients, "
            "follow-up or data differ. These analyses suggest explanations; among so many "
            "comparisons, some differences will be due to chance."
        )
        report.add(Paragraph(text))
    for name in wanted:
        report.add(Heading(TITLES[name]))
        report.analysis(name)
