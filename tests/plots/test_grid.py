from hypothesis import given
from hypothesis import strategies as st

from mcmc_tavc.plots.grid import Grid, shortened


@given(st.integers(1, 40), st.sampled_from([1, 3]))
def test_up_to_arvizs_limit_a_grid_holds_its_panels_on_a_screen(limit, together):
    panels = max(limit // together, 1) * together
    grid = Grid.of(panels, together, None)
    assert (grid.rows - 1) * grid.columns < panels <= grid.rows * grid.columns
    assert grid.columns % together == 0
    assert grid.width <= 13.66
    assert grid.height <= 8


def test_a_given_size_is_kept():
    assert Grid.of(30, 3, (9, 25)) == Grid(rows=10, columns=3, width=9, height=25)


def test_a_long_name_keeps_both_ends():
    assert shortened("coefficient_of_the_group[17]", 11) == "coeff…p[17]"
