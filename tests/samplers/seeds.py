"""The seed of the real samplers in the tests.

A seeded sampler takes another path on another processor, so a test must hold for any seed.
To try another one, run ``SAMPLER_SEED=2 pytest tests/samplers``.
"""

import os

SEED = int(os.environ.get("SAMPLER_SEED", "1"))
