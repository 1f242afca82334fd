"""How many digits of a figure its Monte Carlo error supports.

One rule serves every table and display: a figure ends at the digit where its MCSE starts, and
the MCSE itself has two digits. So 4.171 with an MCSE of 0.193 is shown as 4.2 and 0.19.
"""

import math

# Beyond these, a number is written with an exponent.
MOST_DECIMALS = 8
LARGEST_PLAIN = 1e12


def _exponent(value: float, decimals: int) -> int:
    """Give the exponent of a value in scientific notation with this many decimals."""
    _, _, exponent = f"{value:.{decimals}e}".partition("e")
    return int(exponent)


def _rounded(value: float, place: int) -> str:
    """Write a value down to the digit worth 10**place."""
    value = round(value, -place) + 0.0  # The sum turns -0.0 into 0.0.
    if place >= -MOST_DECIMALS and max(abs(value), 10.0**place) < LARGEST_PLAIN:
        decimals = max(-place, 0)
        return f"{value:.{decimals}f}"
    if value == 0:
        return f"0e{place:+03d}"
    # A float holds 15 digits exactly. With one more, 1e33 would read 9.999999999999999e+32.
    decimals = min(_exponent(value, 14) - place, 16)
    return f"{value:.{decimals}e}"


def format_mean(mean: float, mcse: float) -> str:
    """Round a mean, or any other estimate, to the digit where its MCSE starts."""
    if math.isfinite(mean) and 0 < mcse < math.inf:
        return _rounded(float(mean), _exponent(mcse, 1))
    return f"{mean:.7g}" if mcse == 0 else f"{mean:.4g}"


def format_error(error: float) -> str:
    """Give a standard error two significant digits."""
    if 0 < error < math.inf:
        return _rounded(float(error), _exponent(error, 1) - 1)
    return f"{error:g}"


def format_ess(ess: float) -> str:
    """Give a whole number, rounded down so that it never seems to meet a target that it misses."""
    return str(int(ess)) if 0 <= ess < 1e8 else f"{ess:.2g}"


def format_rhat(rhat: float) -> str:
    """Give three decimals, which tell 1.009 from 1.011."""
    return f"{rhat:.3f}" if rhat < 100 else f"{rhat:.3g}"
