"""Simulate the built-in trial `extension_simulated`: `python -m tools.make_extension_trial`."""

from pathlib import Path

import numpy as np
import pandas as pd

from bayes_mrct import datasets

#: Region, cohort, patients, mean weight in kg, and the longest follow-up in days.
COHORTS = [
    ("China", "main", 80, 64, 900),
    ("Europe", "main", 340, 79, 1080),
    ("Japan", "main", 100, 61, 1080),
    ("North America", "main", 280, 86, 1080),
    ("China", "extension", 130, 64, 720),
]
#: Organ class, term, and the events per patient-year on placebo and on treatment.
EVENTS = [
    ("Gastrointestinal", "Nausea", 0.07, 0.20),
    ("Gastrointestinal", "Diarrhoea", 0.08, 0.15),
    ("Gastrointestinal", "Vomiting", 0.03, 0.07),
    ("Infections", "Nasopharyngitis", 0.14, 0.14),
    ("Infections", "Pneumonia", 0.03, 0.03),
    ("Nervous system", "Headache", 0.09, 0.10),
    ("Nervous system", "Dizziness", 0.04, 0.08),
    ("Skin", "Rash", 0.03, 0.05),
]


def simulate(rng):
    """The treatment acts alike everywhere: a hazard ratio of 0.7, and 4 points on the score."""
    parts = []
    for region, cohort, size, weight, longest in COHORTS:
        treated, age = rng.permutation(size) % 2, rng.normal(64, 9, size).round()
        time = rng.exponential(1 / (0.0009 * 0.7**treated * np.exp(0.02 * (age - 64))))
        end = np.minimum(rng.uniform(longest - 360, longest, size), rng.exponential(9000, size))
        score = rng.normal(55, 12, size).round()
        columns = {
            "region": region,
            "cohort": cohort,
            "arm": np.where(treated, "Active", "Placebo"),
            "age": age,
            "sex": rng.choice(["F", "M"], size),
            "weight": rng.normal(weight, 0.15 * weight, size),
            "days": np.ceil(np.minimum(time, end)),
            "event": time <= end,
            "score": score,
            "change": 4 * treated - 0.3 * (score - 55) + rng.normal(1, 11, size),
            "days_treated": np.ceil(np.minimum(end, rng.exponential(2500, size))),
        }
        parts.append(pd.DataFrame(columns))
    patients = pd.concat(parts, ignore_index=True).rename_axis("id").reset_index()
    numeric = patients.select_dtypes(["number", "bool"]).columns
    patients[numeric] = patients[numeric].astype(float).round().astype(int)
    patients["id"] += 1001

    parts = []
    for organ, term, *rates in EVENTS:
        rate = np.where(patients["arm"] == "Active", rates[1], rates[0])
        ids = patients["id"].repeat(rng.poisson(rate * patients["days_treated"] / 365.25))
        grade = rng.choice(["mild", "moderate", "severe"], len(ids), p=[0.6, 0.3, 0.1])
        serious = rng.random(len(ids)) < (0.6 if term == "Pneumonia" else 0.4 * (grade == "severe"))
        flags = {
            "serious": serious,
            "fatal": serious & (rng.random(len(ids)) < 0.12 * (term == "Pneumonia")),
            "withdrawn": rng.random(len(ids)) < np.where(grade == "severe", 0.3, 0.02),
        }
        columns = {"id": ids, "organ_class": organ, "term": term, "severity": grade}
        parts.append(pd.DataFrame(columns | {k: np.where(x, "Y", "N") for k, x in flags.items()}))
    return patients, pd.concat(parts).sort_values("id", kind="stable")


if __name__ == "__main__":
    tables = simulate(np.random.default_rng(1))
    for suffix, table in zip(("", "_events"), tables, strict=True):
        path = Path(datasets.__file__).with_name(f"extension_simulated{suffix}.csv")
        table.to_csv(path, index=False, lineterminator="\n")
