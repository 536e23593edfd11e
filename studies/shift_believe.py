"""The generator of the built-in data set ``believe_simulated``; run it to write the file again.

No patient is real. Qing, Ren, Xu and Yu give a model for the response in BELIEVE, which is used
here with every sign reversed (as printed, 94% of placebo patients would respond, not 4.5%), and
the share of high transfusion burdens in Asia and elsewhere. The burden's spread within the low and
high bands is our choice. Each region's arm is drawn again until its responders number what the
published rates imply. Age and sex do nothing.
"""

import numpy as np
import pandas as pd
from scipy import special

from tests.support import ROOT

FILE = ROOT / "bayes_mrct" / "datasets" / "believe_simulated.csv"
HIGH_BURDEN = {"Asia": 0.42, "Elsewhere": 0.18}
#: Patients and responders.
CELLS = {
    ("Asia", "Placebo"): (36, 2),
    ("Asia", "Active"): (81, 12),
    ("Elsewhere", "Placebo"): (76, 3),
    ("Elsewhere", "Active"): (143, 36),
}


def draw_cell(rng, region, arm, size):
    high = rng.random(size) < HIGH_BURDEN[region]
    burden = np.where(high, rng.uniform(15, 26, size), 6 + 9 * rng.power(1.4, size)).round(1)
    log_odds = -2.7 + (arm == "Active") * (15 - 1.3 * burden)
    return {
        "region": region,
        "arm": arm,
        "burden": burden,
        "age": rng.integers(18, 51, size),
        "sex": rng.choice(["F", "M"], size),
        "response": (rng.random(size) < special.expit(log_odds)).astype(int),
    }


def generate():
    rng, cells = np.random.default_rng(1), []
    for (region, arm), (size, responders) in CELLS.items():
        while (cell := draw_cell(rng, region, arm, size))["response"].sum() != responders:
            pass
        cells.append(pd.DataFrame(cell))
    return pd.concat(cells, ignore_index=True)


if __name__ == "__main__":
    generate().to_csv(FILE, index=False, lineterminator="\n")
