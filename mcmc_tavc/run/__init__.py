"""The controller of a run, its result and its display. It knows no sampler."""
