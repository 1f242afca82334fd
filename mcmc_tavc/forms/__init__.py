"""The mathematics of reparameterising a hierarchy, on arrays. It knows no sampler."""
