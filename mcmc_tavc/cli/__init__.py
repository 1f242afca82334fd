"""The mcmc-tavc command."""
