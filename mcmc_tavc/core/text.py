"""Users' names inside messages and displays."""

from collections.abc import Hashable, Iterable

NAMES_SHOWN = 10


def listing(names: Iterable[Hashable], most: int = NAMES_SHOWN) -> str:
    """Quote names for a message, cutting a long list short."""
    quoted = [repr(str(name)) for name in names]
    if not quoted:
        return "none"
    shown = ", ".join(quoted[:most])
    if len(quoted) > most:
        return f"{shown} and {len(quoted) - most} more"
    return shown


def printable(text: object) -> str:
    """Escape control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))
