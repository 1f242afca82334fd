"""Convergence diagnostics, one a file."""
