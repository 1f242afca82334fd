"""The rise of the TAVC at long time scales, against processes for which it is known."""

import numpy as np
import pytest
from scipy.signal import fftconvolve

from mcmc_tavc.series.levelling import rise_at_long_scales
from tests.support import arma


@pytest.mark.parametrize(("phi", "least"), [(-0.5, 0.02), (0, 0.02), (0.9, 0.02), (0.99, 0)])
def test_one_time_scale_gives_the_null_law_or_errs_on_the_quiet_side(phi, least):
    _, z = rise_at_long_scales(list(arma((4, 1000, 500), [phi]).swapaxes(1, 2)))
    assert least < np.mean(z > 1.645) < 0.1


def test_finds_the_exponent_of_fractional_noise():
    lags = np.arange(1, 8000)
    weights = np.cumprod(np.r_[1, (lags - 0.7) / lags])[None, None]
    noise = np.random.default_rng(0).normal(size=(4, 50, 8999))
    exponent, _ = rise_at_long_scales(list(fftconvolve(noise, weights, "valid", axes=2)))
    assert exponent.mean() == pytest.approx(0.3, abs=0.03)
