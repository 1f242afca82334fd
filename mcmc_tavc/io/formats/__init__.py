"""One file for each format. `mcmc_tavc.io.registry` lists them."""
