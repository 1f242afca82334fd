"""Estimates for one tile of scalars: MCSE, ESS, R-hat and intervals, with or without weights."""
