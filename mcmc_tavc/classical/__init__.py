"""The classical convergence tests, one a file."""
