"""Simulated trials, and the operating characteristics of their analyses."""
