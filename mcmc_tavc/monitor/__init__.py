"""The monitor, its stop rule, checkpoints and display. Knows no sampler."""
