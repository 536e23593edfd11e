"""Bayesian model averaging for multi-regional clinical trials."""
