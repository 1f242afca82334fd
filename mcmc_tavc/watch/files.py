"""Growing files, one for each chain, as a `DrawSource`.

A burn-in such as 10% covers more rows as a file grows, but a draw cannot be taken out of the
monitor's running sums. So the files are read in passes. Each pass drops a fixed number of rows, and
when another number is wanted, `WatchedFiles.start_pass` reads the files again from the top.
"""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mcmc_tavc.core.types import Floats
from mcmc_tavc.estimators.repeats import EXACT_DRAWS, EXACT_PER_ROW, SPACED_DRAWS, SPACED_PER_ROW
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.follow import FileFollower, NewRows
from mcmc_tavc.io.source import Options, Source
from mcmc_tavc.io.table.from_text import find_head, first_lines
from mcmc_tavc.io.table.head import Head
from mcmc_tavc.io.text.growing import GrowingFile
from mcmc_tavc.io.text.lines import Lines
from mcmc_tavc.monitor.scalars import ScalarLayout
from mcmc_tavc.run.source import ChainProgress, DrawBlock
from mcmc_tavc.streaming.thinning import stride_for
from mcmc_tavc.watch.burn_in import GrowingBurnIn
from mcmc_tavc.watch.chain import WatchedChain


@dataclass(frozen=True)
class Pass:
    """How the files are read: the rows to drop from each chain, and the thinning of the rest.

    ``stride`` is above 1 only if repeat counts are so large that not every draw can be used.
    """

    cuts: list[int]
    stride: int


def check_fits(file: FileFollower, scalars: ScalarLayout) -> None:
    """Refuse a file whose variables are not those of the first that started."""
    try:
        scalars.flatten(file.example())
    except ValueError as error:
        raise bad_content(file.path, None, str(error).rstrip(".")) from None
    own_layouts = dict(zip(file.example(), file.layouts, strict=True))
    for layout in scalars.layouts:
        if layout.shape and own_layouts[layout.name].labels() != layout.labels():
            raise bad_content(file.path, None, f"{layout.name!r} has other labels in another file")


class WatchedFiles:
    """The chains of the present pass. ``rows_at_start`` are the rows known when it began."""

    def __init__(self, paths: Sequence[Path], options: Options, burn_in: GrowingBurnIn) -> None:
        self._options = options
        self.burn_in = burn_in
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
        """Whether this pass has skipped draws because of huge repeat counts, so needs a stride."""
        return any(chain.lacks_draws for chain in self.chains)

    @property
    def present_pass(self) -> Pass:
        """How the files are being read."""
        return Pass([chain.cut for chain in self.chains], self.chains[0].stride)

    def head_of(self, file: FileFollower) -> Head:
        """Read the top of a started file again, which tells its program and that one's settings."""
        source = Source(file.path, self._options)
        growing = GrowingFile(file.path, self._options.encoding)

        def batches() -> Iterator[Lines]:
            yield growing.new_lines()
            while not growing.caught_up:
                yield growing.new_lines()

        lines, comments = first_lines(source, batches())
        return find_head(source, lines, comments)

    def exact_pass(self) -> Pass:
        """Give the pass that would treat the rows so far as `read_draws` and `summary` do.

        The stride depends on the draws after the cuts. So if the cuts change, the stride is right
        only when this is called again, after a pass with the new cuts.
        """
        cuts = self.burn_in.cuts(self.chains)
        for chain, cut in zip(self.chains, cuts, strict=True):
            if not chain.rows:
                chain.cut = cut  # Nothing has been read, so this needs no new pass.
        if cuts != self.present_pass.cuts:
            return Pass(cuts, self.present_pass.stride)

        draws = sum(chain.unthinned_draws for chain in self.chains)
        rows = sum(self.rows)
        if draws <= max(EXACT_DRAWS, EXACT_PER_ROW * rows):
            return Pass(cuts, stride=1)
        return Pass(cuts, stride_for(draws, max(SPACED_DRAWS, SPACED_PER_ROW * rows)))

    def start_pass(self, wanted: Pass) -> None:
        """Go back to the top of the files. Reading pauses at the present rows, until `go_on`."""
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
        """Turn a chain's newest rows into draws of these variables.

        This yields each time that a block of draws is ready. The caller must then `read` it.
        """
        chain = self.chains[number]
        self.burn_in.note_rows(number, chain, block, keep)
        fixed_cut = self.burn_in.fixed_cut(chain.file)
        if fixed_cut is not None:
            chain.cut = fixed_cut

        # Allow twice what `exact_pass` does, so that a growing run seldom needs a new pass.
        known_rows = max(sum(self.rows), sum(self.rows_at_start))
        max_draws = 2 * max(EXACT_DRAWS, EXACT_PER_ROW * known_rows)
        for draws in chain.draws_in(block, names, max_draws):
            self._offered[number] = draws
            yield

    def progress(self) -> list[ChainProgress]:
        """Say how many draws of each chain have been offered."""
        progress = []
        for number, chain in enumerate(self.chains):
            is_tuning = chain.file.started and not chain.draws and not chain.finished
            progress.append(ChainProgress(number, chain.draws, is_tuning, 0, chain.divergences))
        return progress

    def last_state(self) -> dict[str, Floats]:
        """Give nothing, since a watched run is never resumed."""
        return {}

    def read(self, rows: Mapping[int, slice]) -> dict[int, DrawBlock]:
        """Give the draws that `offer` has made ready for these chains."""
        return {number: self._offered.pop(number) for number in rows}
