"""`summary`, `diagnose` and the HTML page."""
