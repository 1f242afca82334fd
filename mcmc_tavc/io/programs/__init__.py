"""One file for each program that writes a table. `mcmc_tavc.io.dialects` lists them."""
