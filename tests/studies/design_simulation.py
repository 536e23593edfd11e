"""Each family of design formulas beside 100,000 trials simulated patient by patient."""

import sys

from tests.design.references import SIMULATED, simulation_gap


def main():
    print("| Design | Largest gap | Over its allowance |\n|---|---|---|")
    worst = 0
    for name in SIMULATED:
        gap, relative = simulation_gap(name, 100_000)
        print(f"| {name} | {gap:.4f} | {relative:.2f} |")
        worst = max(worst, relative)
    return int(worst > 1)


if __name__ == "__main__":
    sys.exit(main())
