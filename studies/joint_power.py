"""Chapter 5's claim: that the joint model has more power than survival alone."""

import sys

import numpy as np
from scipy import stats

from studies.dissertation_page import markdown, parse_arguments, run_study, write_sections

ASSOCIATIONS = (0.5, 1.0)
RATIOS = (0.868, 1.0)
LABELS = {"bma": "Joint", "survival": "Survival alone", "exponential": "Exponential"}


def simulate(ratios=RATIOS, **options):
    scenarios = {
        f"{ratio} {association}": {"ratios": ratio, "association": association}
        for ratio in ratios
        for association in ASSOCIATIONS
    }
    return run_study("study_joint", scenarios=scenarios, keep_replicates=True, **options)


def longer_null_run(replicates, **options):
    """Survival alone is cheap, so more trials can show what its first ones owe to chance."""
    more = 20 * replicates
    result = simulate([1.0], replicates=more, methods=["survival"], part="_null", **options)
    rejects = (result.replicates["overall_prob_benefit"] > 0.975).to_numpy()[:, 0]
    rates = [f"{with_error(x)} at {a:g}" for x, a in zip(rejects, ASSOCIATIONS, strict=True)]
    return (
        "All the methods see the same trials, so chance moves their type I errors together. With "
        f"the null trials continued to {more:,}, that of survival alone is {' and '.join(rates)}. "
        "The paired difference is the better guide to the joint model's own."
    )


def with_error(values):
    return f"{values.mean():.3f} ±{values.std(ddof=1) / np.sqrt(len(values)):.3f}"


def finding(association, gain):
    """What the paired difference in power says, in a sentence."""
    points, reach = 100 * gain.mean(), 196 * gain.std(ddof=1) / np.sqrt(len(gain))
    verdict = "more" if points > reach else "less" if points < -reach else "about the same"
    return (
        f"- At an association of {association:g}, the joint model has {verdict} power: "
        f"{points:+.1f} percentage points (95% interval {points - reach:.1f} to "
        f"{points + reach:.1f})."
    )


def report(result, longer):
    """The page's section, and whether the joint model failed or exceeded its type I error."""
    rows, figures = result.replicates, result.dataset
    replicates, rates, estimates, missed = rows.sizes["replicate"], [], [], figures["failed"].any()
    findings = []
    for scenario in figures["scenario"].to_numpy():
        ratio, association = map(float, scenario.split())
        here = rows.sel(scenario=scenario)
        rejects = (here["overall_prob_benefit"] > 0.975).astype(float)
        joint, alone = (rejects.sel(analysis=name).to_numpy() for name in ("bma", "survival"))
        rates.append(
            [
                "Type I error" if ratio == 1 else "Power",
                f"{association:g}",
                *(with_error(rejects.sel(analysis=name).to_numpy()) for name in LABELS),
                with_error(joint - alone),
            ]
        )
        if ratio == 1:
            missed |= stats.binomtest(int(joint.sum()), replicates, 0.025, "greater").pvalue < 0.001
            continue
        findings.append(finding(association, joint - alone))
        for name in ("bma", "survival"):
            estimate = here["overall_estimate"].sel(analysis=name).to_numpy()
            covered = abs(here["overall_prob_below_truth"].sel(analysis=name) - 0.5) < 0.475
            spread, coverage = f"{estimate.std(ddof=1):.4f}", with_error(covered.to_numpy())
            estimates.append(
                [f"{association:g}", LABELS[name], with_error(estimate), spread, coverage]
            )
    failed, warned = (int(figures[name].sum()) for name in ("failed", "warned"))
    parts = [
        "## The joint model of chapter 5",
        f"```sh\nmake study NAME=joint_power ARGS='--replicates {replicates} --write'\n```",
        "Bean reports that the joint model rejects the overall null more often than survival "
        "alone, and by much more at an association of 1 than at 0.5. He gives this in plots "
        "only. His fit holds the random effects at their modes; ours integrates them out. The "
        f"trials are those of `models/study_joint.toml`, with a hazard ratio of {RATIOS[0]} or of "
        f"1 in every region. Each scenario has {replicates:,} replicates; {failed} analyses "
        f"failed and {warned} gave a warning. ± is the Monte Carlo error, and the last column's "
        "is that of a paired difference.",
        markdown(["", "Association", *LABELS.values(), "Joint less survival alone"], rates),
        "\n".join(findings),
        longer,
        f"The overall log hazard ratio, whose true value given the random effects is "
        f"{np.log(RATIOS[0]):.3f}:",
        markdown(["Association", "Model", "Mean estimate", "Its SD", "Coverage"], estimates),
    ]
    return "\n\n".join(parts), bool(missed)


def main():
    options = vars(parse_arguments(__doc__, 300))
    write = options.pop("write")
    text, missed = report(simulate(**options), longer_null_run(**options))
    print(text)
    if write:
        write_sections(text)
    return missed


if __name__ == "__main__":
    sys.exit(main())
