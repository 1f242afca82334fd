import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mcmc_tavc.series.lines import find_break

ROUNDING = np.finfo(float).eps


@pytest.mark.parametrize(
    ("drop", "is_wall"), [(1, False), (800, False), (1e8, True), (np.inf, True)]
)
@given(place=st.floats(0.1, 2.2))
def test_a_drop_is_found_at_its_place(drop, is_wall, place):
    found = find_break(lambda t: -t * t / 2 - (drop if t > place else 0), ROUNDING)
    assert found.is_wall == is_wall
    assert found.at == pytest.approx(place, abs=1e-4)


@given(st.floats(-2, 2), st.floats(0.01, 1))
def test_a_steep_slope_and_a_kink_are_no_break(place, width):
    assert find_break(lambda t: 20 * np.tanh((t - place) / width), ROUNDING) is None
    assert find_break(lambda t: -abs(t - place) / width, ROUNDING) is None
