"""Covariate shift: does a region's mix of patients explain its treatment effect?"""
