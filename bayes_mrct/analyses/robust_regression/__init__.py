"""Robust regional effects: do a few odd values drive a region's result?"""
