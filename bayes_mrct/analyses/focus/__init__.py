"""The region that a report is for, beside the rest of the trial."""
