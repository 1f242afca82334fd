"""Autocorrelation, AR diagnostics and model fits of stored draws."""
