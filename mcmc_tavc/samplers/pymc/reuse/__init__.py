"""Compiling a PyMC model only once. It imports PyMC."""
