"""The file formats. `mcmc_tavc.io.formats.registry` lists them."""
