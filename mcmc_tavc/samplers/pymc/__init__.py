"""The adapters for PyMC, nutpie and Bambi."""
