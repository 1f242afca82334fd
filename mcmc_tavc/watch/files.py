"""Growing files, one for each chain, as a `DrawSource`.

Running sums cannot forget, but a share of burn-in moves on as a file grows. So a pass over the
files has fixed cuts, and `WatchedFiles.start_pass` reads them again when others are wanted.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mcmc_tavc.estimators.repeats import EXACT_DRAWS, EXACT_PER_ROW, SPACED_DRAWS, SPACED_PER_ROW
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.follow import FileFollower, NewRows
from mcmc_tavc.io.source import Options
from mcmc_tavc.monitor.scalars import ScalarLayout
from mcmc_tavc.run.source import ChainProgress, DrawBlock
from mcmc_tavc.streaming.thinning import stride_for
from mcmc_tavc.watch.burn_in import GrowingBurnIn
from mcmc_tavc.watch.chain import WatchedChain


@dataclass(frozen=True)
class Pass:
    """The rows to drop from each chain, and the gap between the repeated draws that are used."""

    cuts: list[int]
    stride: int


def check_fits(file: FileFollower, scalars: ScalarLayout) -> None:
    """Refuse a file whose variables are not those of the first that started."""
    try:
        scalars.flatten(file.example())
    except ValueError as error:
        raise bad_content(file.path, None, str(error).rstrip(".")) from None
    own = dict(zip(file.example(), file.layouts, strict=True))
    for layout in scalars.layouts:
        if layout.shape and list(own[layout.name].labels()) != list(layout.labels()):
            raise bad_content(file.path, None, f"{layout.name!r} has other labels in another file")


class WatchedFiles:
    """The chains of the present pass. ``rows_at_start`` are the rows known when it began."""

    def __init__(self, paths: Sequence[Path], options: Options, burn_in: GrowingBurnIn) -> None:
        self._options, self.burn_in = options, burn_in
        self.chains = [WatchedChain(path, options) for path in paths]
        self.rows_at_start = [0] * len(paths)
        self._offered: dict[int, DrawBlock] = {}

    @property
    def rows(self) -> list[int]:
        """The rows read from each file, burn-in included."""
        return [chain.rows for chain in self.chains]

    @property
    def caught_up(self) -> bool:
        """Whether all that was on disk has been read, as far as this pass is to go."""
        return all(chain.caught_up for chain in self.chains)

    @property
    def finished(self) -> bool:
        """Whether every file says that its chain has ended."""
        return all(chain.finished for chain in self.chains)

    @property
    def lacks_draws(self) -> bool:
        """Whether huge repeat counts have left this pass unfit to be judged."""
        return any(chain.lacks_draws for chain in self.chains)

    @property
    def present_pass(self) -> Pass:
        """How the files are being read."""
        return Pass([chain.cut for chain in self.chains], self.chains[0].stride)

    def exact_pass(self) -> Pass:
        """Give the pass that the rows so far call for. The stride is known once the cuts are."""
        cuts, present = self.burn_in.cuts(self.chains), self.present_pass
        # A chain that has no rows yet has lost none, so its cut needs no new pass.
        for chain, cut in zip(self.chains, cuts, strict=True):
            chain.cut = chain.cut if chain.rows else cut
        if cuts != self.present_pass.cuts:
            return Pass(cuts, present.stride)
        repeated, rows = sum(chain.repeated for chain in self.chains), sum(self.rows)
        if repeated <= max(EXACT_DRAWS, EXACT_PER_ROW * rows):
            return Pass(cuts, 1)
        return Pass(cuts, stride_for(repeated, max(SPACED_DRAWS, SPACED_PER_ROW * rows)))

    def start_pass(self, wanted: Pass) -> None:
        """Go back to the start of the files, to read as many rows as before until `go_on`."""
        self.rows_at_start = self.rows
        self.chains = [
            WatchedChain(chain.file.path, self._options, cut, wanted.stride)
            for chain, cut in zip(self.chains, wanted.cuts, strict=True)
        ]
        for chain, rows in zip(self.chains, self.rows_at_start, strict=True):
            chain.pause_at = rows

    def go_on(self) -> None:
        """Let the pass read beyond the rows that were known when it began."""
        for chain in self.chains:
            chain.pause_at = None

    def offer(
        self, number: int, block: NewRows, names: list[Hashable], keep: int
    ) -> Iterator[None]:
        """Make draws of a chain's newest rows, and yield whenever some wait to be `read`."""
        chain = self.chains[number]
        self.burn_in.note_rows(number, chain, block, keep)
        if (fixed := self.burn_in.fixed_cut(chain.file)) is not None:
            chain.cut = fixed
        # Twice what `exact_pass` allows, so that a growing run seldom has to start again.
        most = 2 * max(EXACT_DRAWS, EXACT_PER_ROW * max(sum(self.rows), sum(self.rows_at_start)))
        for draws in chain.draws_in(block, names, most):
            self._offered[number] = draws
            yield

    def progress(self) -> list[ChainProgress]:
        """Say how many draws of each chain have been offered."""
        return [
            ChainProgress(
                number,
                chain.draws,
                chain.file.started and not chain.draws and not chain.finished,
                0,
                chain.divergences,
            )
            for number, chain in enumerate(self.chains)
        ]

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give the draws on offer."""
        return {number: self._offered.pop(number) for number in rows}
