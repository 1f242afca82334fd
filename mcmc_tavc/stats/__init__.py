"""ArviZ-style functions of stored draws."""
