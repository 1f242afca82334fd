"""The burn-in of files that are still growing."""

from collections.abc import Sequence

import numpy as np

from mcmc_tavc.io.follow import FileFollower, NewRows
from mcmc_tavc.io.trimming import describe_counts
from mcmc_tavc.series.transient import transient_length
from mcmc_tavc.stats.burn_in import BurnIn, burn_in_lengths, checked_burn_in
from mcmc_tavc.streaming.thinning import ThinnedDraws
from mcmc_tavc.watch.chain import WatchedChain, row_count

SCALARS_AT_ONCE = 64


class GrowingBurnIn:
    """What the user ``asked`` for, or if that is None, what each file's program would drop."""

    def __init__(self, asked: object) -> None:
        self.asked: BurnIn | None = None if asked is None else checked_burn_in(asked)
        self._first_rows: dict[int, ThinnedDraws] = {}
        self._found: tuple[list[int], int] = ([], 0)

    def _amount(self, file: FileFollower) -> BurnIn:
        return file.default_burn_in if self.asked is None else self.asked

    def fixed_cut(self, file: FileFollower) -> int | None:
        """Give the rows to drop from a file that has started, if growth cannot change them."""
        amount = self._amount(file)
        return amount if isinstance(amount, int) else None

    def note_rows(self, number: int, chain: WatchedChain, block: NewRows, keep: int) -> None:
        """For "auto", keep up to ``keep`` evenly thinned rows from a chain's very start."""
        if self.asked == "auto":
            kept = self._first_rows.setdefault(number, ThinnedDraws(keep))
            if (new := chain.rows - kept.count) > 0:
                parts = [x.reshape(row_count(block), -1)[-new:] for x in block.variables.values()]
                kept.extend({"rows": np.concatenate(parts, axis=1)})

    def cuts(self, chains: Sequence[WatchedChain]) -> list[int]:
        """Give the rows that `read_draws` would drop from files of these lengths."""
        cuts = []
        for chain in chains:
            if self.asked == "auto":
                cuts.append(self._transient())
            elif (fixed := self.fixed_cut(chain.file)) is not None:
                cuts.append(fixed)
            else:
                cuts += burn_in_lengths(self._amount(chain.file), [chain.rows])
        return cuts

    def _transient(self) -> int:
        kept = list(self._first_rows.values())
        if (counts := [each.count for each in kept]) != self._found[0]:
            stride = max(each.stride for each in kept)
            rows = [each.draws(stride)["rows"] for each in kept]
            scalars, longest = min(own.shape[1] for own in rows), 0
            for first in range(0, scalars, SCALARS_AT_ONCE):
                some = slice(first, min(first + SCALARS_AT_ONCE, scalars))
                lengths, _ = transient_length([own[:, some] for own in rows], scalars)
                longest = max(longest, int(lengths.max()))
            self._found = counts, longest * stride
        return self._found[1]

    def announcement(self, file: FileFollower) -> str | None:
        """Say what is dropped from a file without the user's asking, if anything is."""
        if self.asked is not None or not (amount := file.default_burn_in):
            return None
        what = f"{100 * amount:g}%" if isinstance(amount, float) else describe_counts([amount])
        return (
            f"dropping the first {what} of each chain as burn-in, {file.burn_in_reason}. To choose "
            "it yourself, pass --burn-in: a count, a share, auto, or 0 for none."
        )
