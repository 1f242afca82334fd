"""The burn-in of files that are still growing.

The rule is that of whole files, in `mcmc_tavc.io.trimming`. Only "auto" needs more here: the draws
are not all kept, so the burn-in is found from evenly thinned rows.
"""

from collections.abc import Sequence

import numpy as np

from mcmc_tavc.io.follow import FileFollower, NewRows
from mcmc_tavc.io.trimming import chosen_burn_in, describe_default, rows_to_drop
from mcmc_tavc.series.transient import transient_length
from mcmc_tavc.stats.burn_in import BurnIn, checked_burn_in
from mcmc_tavc.streaming.thinning import ThinnedDraws
from mcmc_tavc.watch.chain import WatchedChain

# The search for the burn-in takes this many scalars at a time, to limit its memory.
SCALARS_PER_TILE = 64


class GrowingBurnIn:
    """The burn-in that the user ``asked`` for. None means what each file's program would drop."""

    def __init__(self, asked: int | float | str | None) -> None:
        self.asked: BurnIn | None = None if asked is None else checked_burn_in(asked)
        # For "auto": each chain's thinned rows, from its very first row on.
        self._thinned_rows: dict[int, ThinnedDraws] = {}
        # The result of the last search, and the lengths that the chains had then.
        self._transient = 0
        self._searched_lengths: list[int] = []

    def fixed_cut(self, file: FileFollower) -> int | None:
        """Give the rows to drop from a started file, or None if that changes as the file grows."""
        amount = chosen_burn_in(self.asked, file.default_burn_in)
        return amount if isinstance(amount, int) else None

    def grows_with(self, file: FileFollower) -> bool:
        """Tell whether more rows may be dropped from a file once it is longer."""
        amount = chosen_burn_in(self.asked, file.default_burn_in)
        return self.fixed_cut(file) is None and amount != 0

    def note_rows(self, number: int, chain: WatchedChain, block: NewRows, keep: int) -> None:
        """For "auto", add a chain's newest rows to its thinned rows, which are at most ``keep``."""
        if self.asked != "auto":
            return
        thinned = self._thinned_rows.setdefault(number, ThinnedDraws(keep))
        # A later pass over the file reads rows that are here already.
        unseen = chain.rows - thinned.count
        if unseen > 0:
            columns = [values.reshape(block.row_count, -1) for values in block.variables.values()]
            thinned.extend({"rows": np.concatenate([each[-unseen:] for each in columns], axis=1)})

    def cuts(self, chains: Sequence[WatchedChain]) -> list[int]:
        """Give the rows that `read_draws` would drop from files of the present lengths."""
        defaults = [chain.file.default_burn_in for chain in chains]
        lengths = [chain.rows for chain in chains]
        return rows_to_drop(self.asked, defaults, lengths, self._find_transient)

    def announcement(self, file: FileFollower) -> str | None:
        """Say what is dropped from a file although the user did not ask for it, if anything is."""
        if self.asked is not None or not file.default_burn_in.amount:
            return None
        return f"dropping {describe_default(file.default_burn_in)}"

    def _find_transient(self) -> int:
        """Give the longest transient of any scalar, in rows of the files."""
        chains = list(self._thinned_rows.values())
        lengths = [chain.count for chain in chains]
        if lengths == self._searched_lengths:
            return self._transient

        stride = max(chain.stride for chain in chains)
        rows_by_chain = [chain.draws(stride)["rows"] for chain in chains]
        scalars = min(rows.shape[1] for rows in rows_by_chain)
        longest = 0
        for first in range(0, scalars, SCALARS_PER_TILE):
            last = min(first + SCALARS_PER_TILE, scalars)
            tile = [rows[:, first:last] for rows in rows_by_chain]
            transients, _ = transient_length(tile, scalars)
            longest = max(longest, int(transients.max()))

        self._transient = longest * stride
        self._searched_lengths = lengths
        return self._transient
