"""Each family of design formulas beside 100,000 trials simulated patient by patient."""

import sys

from tests.design.references import DISCRETE, SIMULATED, SKEWED, discreteness, simulation_gap

REPLICATES = 100_000
MOST_ERRORS = 4


def show(title, names, measure):
    """Print a table, and return its largest number of Monte Carlo errors."""
    print(f"\n| {title} |\n|---|---|---|")
    worst = 0
    for name in names:
        gap, errors = measure(name, REPLICATES)
        print(f"| {name} | {gap:.4f} | {errors:.1f} |", flush=True)
        worst = max(worst, errors)
    return worst


def main():
    formulas = show("Design | Largest gap | In Monte Carlo errors", SIMULATED, simulation_gap)
    sums = show(
        "Known gap: steps | Normal method from the exact sum | Simulation from it, in errors",
        DISCRETE,
        discreteness,
    )
    show("Known gap: skewness (not held) | Largest gap | In errors", SKEWED, simulation_gap)
    return int(max(formulas, sums) > MOST_ERRORS)


if __name__ == "__main__":
    sys.exit(main())
