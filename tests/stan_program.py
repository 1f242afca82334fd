"""A real CmdStan program, from prophet's wheel, and data that make it a small regression."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np

PROGRAM = Path(find_spec("prophet").origin).parent / "stan_model" / "prophet_model.bin"
TIMES = np.linspace(-1, 1, 12)
DATA = {
    "T": len(TIMES),
    "t": TIMES,
    "y": TIMES + np.sin(40 * TIMES),
    "cap": 0 * TIMES,
    "K": 1,
    "X": TIMES[:, None] ** 3,
    "sigmas": [0.1],
    "s_a": [1],
    "s_m": [0],
    "S": 0,
    "t_change": [],
    "tau": 1,
    "trend_indicator": 0,
}
