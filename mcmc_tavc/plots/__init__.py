"""Plots. They draw results and compute nothing."""
