"""Recursive state and its compiled kernels. Arrays only."""
