"""Restricted mean survival time, which needs no proportional hazards."""
