"""Any input, turned into labelled chains."""
