"""The programs that write tables. `mcmc_tavc.io.programs.registry` lists them."""
