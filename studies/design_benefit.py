"""The planned probability of benefit, beside 20,000 trials that `fit` analyses patient by patient.

The calculation takes the regional estimates to be normal. Here nothing does: the package's
simulator draws the patients and fits the endpoint's own model, by Laplace's method if it has no
closed form. A gap above 0.01 fails the study unless the calculation warns about that design.
"""

import sys
import warnings

from tests.design.patient_level import DESIGNS, compare

REPLICATES = 20_000
TOLERANCE = 0.01


def main(names):
    print("| Design | Passing | Given success | With no effect | Largest gap | Warned |")
    print("|---|---|---|---|---|---|")
    failed = False
    for name in names or DESIGNS:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            pairs = compare(name, REPLICATES)
        warned = any("normal approximation" in str(warning.message) for warning in caught)
        gap = max(abs(calculated - simulated) for calculated, simulated in pairs)
        cells = " | ".join(f"{calculated:.3f} ({simulated:.3f})" for calculated, simulated in pairs)
        print(f"| {name} | {cells} | {gap:.3f} | {'yes' if warned else 'no'} |", flush=True)
        failed |= gap > TOLERANCE and not warned
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
