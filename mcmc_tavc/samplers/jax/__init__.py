"""The adapters for NumPyro and BlackJAX."""
