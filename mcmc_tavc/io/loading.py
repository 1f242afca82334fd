"""Letting `summary` and `diagnose` take files too.

Importing the readers takes longer than a small summary, so that waits until they are needed.
"""

from typing import Any, cast

from mcmc_tavc.data.inputs import PATH, kind_to_read
from mcmc_tavc.data.kinds import Data
from mcmc_tavc.data.selection import Selectors
from mcmc_tavc.io.readable import Readable


def load_draws(data: Data | Readable, selectors: Selectors) -> tuple[Data, Selectors]:
    """Read what needs reading, as `read_groups` does, and give anything else back as it is.

    Also give the selectors that are still to be applied. A list is read only if it holds paths,
    since a list of tables is a list of chains.
    """
    given: Any = data
    is_list = isinstance(given, list | tuple) and len(given) > 0
    is_list_of_paths = is_list and all(kind_to_read(item) == PATH for item in given)
    if kind_to_read(given) is None and not is_list_of_paths:
        return cast(Data, given), selectors

    from mcmc_tavc.io.read import read_groups
    from mcmc_tavc.io.source import Options

    remaining = selectors.copy()
    options = Options(
        group=selectors.get("group", "posterior"),
        chain_axis=remaining.pop("chain_axis", None),
        draw_axis=remaining.pop("draw_axis", None),
    )
    return read_groups(given, None, options), remaining
