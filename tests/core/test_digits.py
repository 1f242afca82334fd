import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcmc_tavc.core.digits import format_error, format_ess, format_mean


@pytest.mark.parametrize(
    ("mean", "mcse", "shown"),
    [
        (4.171, 0.193, ("4.2", "0.19")),
        (4.38123, 0.0547, ("4.38", "0.055")),
        (4.38123, 0.0997, ("4.4", "0.10")),
        (-0.004, 0.05, ("0.00", "0.050")),
        (12345.6, 234, ("12300", "230")),
        (1e9 + 0.26, 1.2, ("1000000000", "1.2")),
        (1.2345e-20, 2e-22, ("1.23e-20", "2.0e-22")),
        (123456, 0, ("123456", "0")),
        (0.123456, np.nan, ("0.1235", "nan")),
    ],
)
def test_a_figure_ends_where_its_error_starts(mean, mcse, shown):
    assert (format_mean(mean, mcse), format_error(mcse)) == shown


@given(st.floats(-1e6, 1e6), st.floats(1e-6, 1e3), st.integers(-140, 140))
def test_rounding_moves_a_figure_by_about_half_its_error_at_most(mean, mcse, power):
    mean = mean * 10.0**power
    mcse = mcse * 10.0**power
    assert abs(float(format_mean(mean, mcse)) - mean) <= 0.51 * mcse
    assert float(format_error(mcse)) == pytest.approx(mcse, rel=0.051, abs=0)


def test_an_ess_is_never_rounded_up_to_a_target():
    assert [format_ess(ess) for ess in (399.9, np.nan, 2.5e13)] == ["399", "nan", "2.5e+13"]


def test_a_power_of_ten_whose_float_lies_just_below_it():
    assert format_mean(1e33, 1e33) == "1e+33"
    assert format_error(1e33) == "1.0e+33"
