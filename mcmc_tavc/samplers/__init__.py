"""One adapter for each sampler. Knows no statistics."""
