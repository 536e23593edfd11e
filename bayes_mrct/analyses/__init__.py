"""Analyses that stand beside the model average, and take the same trial and endpoint."""
