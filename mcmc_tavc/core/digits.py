"""How many digits of a figure its Monte Carlo error supports.

One rule serves every table and display: a figure ends at the digit where its MCSE starts, and
the MCSE itself has two digits. So 4.171 with an MCSE of 0.193 is shown as 4.2 and 0.19.
"""

import math

# Beyond these, a number is written with an exponent.
MOST_DECIMALS, LARGEST_PLAIN = 8, 1e12


def _leading_place(error: float) -> int:
    """Give the power of ten at which an error starts, once it is rounded to two digits."""
    return int(f"{error:.1e}".partition("e")[2])


def _rounded(value: float, place: int) -> str:
    """Write a value down to the digit worth 10**place."""
    value = round(value, -place) + 0.0  # The sum turns -0.0 into 0.0.
    if place >= -MOST_DECIMALS and max(abs(value), 10.0**place) < LARGEST_PLAIN:
        return f"{value:.{max(-place, 0)}f}"
    if not value:
        return f"0e{place:+03d}"
    exponent = int(f"{value:.15e}".partition("e")[2])
    return f"{value:.{min(exponent - place, 16)}e}"


def format_mean(mean: float, mcse: float) -> str:
    """Round a mean, or any other estimate, to the digit where its MCSE starts."""
    if math.isfinite(mean) and 0 < mcse < math.inf:
        return _rounded(float(mean), _leading_place(mcse))
    return f"{mean:.7g}" if mcse == 0 else f"{mean:.4g}"


def format_error(error: float) -> str:
    """Give a standard error two significant digits."""
    return (
        _rounded(float(error), _leading_place(error) - 1) if 0 < error < math.inf else f"{error:g}"
    )


def format_ess(ess: float) -> str:
    """Give a whole number, rounded down so that it never seems to meet a target that it misses."""
    return str(int(ess)) if 0 <= ess < 1e8 else f"{ess:.2g}"


def format_rhat(rhat: float) -> str:
    """Give three decimals, which tell 1.009 from 1.011."""
    return f"{rhat:.3f}" if rhat < 100 else f"{rhat:.3g}"
