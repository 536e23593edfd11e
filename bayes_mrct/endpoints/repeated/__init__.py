"""A continuous outcome at several visits: the mixed model for repeated measures (MMRM)."""
