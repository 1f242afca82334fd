"""MCSE, ESS and R-hat of stored draws, and their joint forms."""
