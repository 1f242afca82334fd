"""How many digits of a figure its Monte Carlo error supports."""

import math


def format_mean(mean: float, mcse: float) -> str:
    """Round a mean to the second digit of its MCSE."""
    if not (math.isfinite(mean) and 0 < mcse < math.inf):
        return f"{mean:.4g}"
    decimals = 1 - math.floor(math.log10(mcse))
    if 0 <= decimals <= 8 and abs(mean) < 1e12:
        return f"{mean:.{decimals}f}"
    digits = decimals + math.floor(math.log10(max(abs(mean), mcse)))
    return f"{mean:.{min(digits, 16)}e}"


def format_error(error: float) -> str:
    """Give a standard error two significant digits."""
    return format_mean(error, error)
