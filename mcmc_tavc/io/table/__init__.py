"""From the rows of a table to chains of draws."""
