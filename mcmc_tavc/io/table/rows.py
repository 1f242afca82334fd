"""Which rows of a table are draws, and how often each counts.

These rules take the rows in batches. A whole file and a growing file both go through them, so the
two give the same draws. Burn-in comes after them, in `mcmc_tavc.io.trimming`.
"""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from mcmc_tavc.core.types import Floats
from mcmc_tavc.io.errors import bad_content
from mcmc_tavc.io.source import Source
from mcmc_tavc.io.table.ordering import Labels, LineNumbers
from mcmc_tavc.io.table.roles import Roles
from mcmc_tavc.io.text.cells import ParsedRows


class WarmUpCounter:
    """Finds how many rows at the top of a table are warm-up.

    The comment that ends the warm-up decides, if there is one. Otherwise the settings do.

    Attributes
    ----------
    rows_seen
        The rows of all batches so far, warm-up included.
    marker_line
        The line of that comment, once it has been seen.
    final_rows
        How many of the last rows are the result, if a comment has said so.
    """

    def __init__(self, roles: Roles) -> None:
        self._warm_up = roles.warm_up
        self._announced_draws = roles.announced_draws
        self._rows_above_marker: int | None = None
        self.rows_seen = 0
        self.marker_line: int | None = None
        self.final_rows: int | None = None

    def add(self, batch: ParsedRows) -> None:
        """Count the next rows, and look for the marker among their comments."""
        marker = self._warm_up.end_marker
        setting = self._warm_up.last_rows_setting
        for comment in batch.comments:
            match = setting.match(comment.text) if setting else None
            if match:
                self.final_rows = int(match[1])
            marker_is_due = self.marker_line is None or self._warm_up.marker_repeats
            if marker and marker_is_due and marker.search(comment.text):
                rows_above = bisect_left(batch.line_numbers, comment.number)
                self._rows_above_marker = self.rows_seen + rows_above
                self.marker_line = comment.number
        self.rows_seen += len(batch.values)

    def warm_up_rows(self, file_is_whole: bool) -> int:
        """Give the number of warm-up rows, as far as the batches so far can tell."""
        if self.final_rows is not None:
            return max(self.rows_seen - self.final_rows, 0)
        by_settings = self._warm_up.rows
        if self._rows_above_marker is None:
            return by_settings
        if self._rows_above_marker > 0:
            return self._rows_above_marker

        # The marker is above all rows. Either the warm-up was taken out of the file, or it follows
        # the marker. It follows if the file has, or may yet get, all the rows that it announces.
        if not file_is_whole:
            return by_settings
        draws_if_it_follows = self.rows_seen - by_settings
        return by_settings if draws_if_it_follows == self._announced_draws else 0


class ResumedRows:
    """Counts each state once in a run that was resumed from an earlier state.

    Such a run writes some states again, so the draw's number goes back. Within a batch, the later
    rows replace the earlier ones. A whole file is one batch. The rows of earlier batches have been
    used already, so in a growing file they stay, and their replacements are left out.

    If the number goes back to the very first, nothing would be left of the earlier rows. Those are
    separate runs that were joined, and the file is refused.
    """

    def __init__(self, source: Source) -> None:
        self._source = source
        self._first_number: float | None = None
        self._last_number = -np.inf
        self._highest_number = -np.inf

    def rows_to_keep(
        self, numbers: Labels, line_numbers: Sequence[int] | LineNumbers
    ) -> NDArray[np.bool_]:
        """Mark the rows of a batch that count, given their draws' numbers."""
        is_first_batch = self._first_number is None
        if self._first_number is None:
            self._first_number = float(numbers[0])
        goes_back = np.append(float(numbers[0]) <= self._last_number, numbers[1:] <= numbers[:-1])
        rows_going_back = np.flatnonzero(goes_back)
        rows_starting_again = rows_going_back[numbers[rows_going_back] <= self._first_number]
        if len(rows_starting_again):
            raise bad_content(
                self._source.path,
                line_numbers[int(rows_starting_again[0])],
                "the draws' numbers start again here, so several runs were joined; give each its "
                "own file, or name the column of chains with chain_column",
            )

        # A row is replaced if a later row has its number, or a lower one.
        lowest_from_here = np.minimum.accumulate(numbers[::-1])[::-1]
        keep = np.append(numbers[:-1] < lowest_from_here[1:], True)
        keep &= numbers > self._highest_number
        self._last_number = float(numbers[-1])
        self._highest_number = max(self._highest_number, self._last_number)

        if len(rows_going_back):
            if is_first_batch:
                outcome = (
                    f"the {np.sum(~keep):,} rows that it wrote again were left out, and their "
                    "later versions are used"
                )
            else:
                outcome = "each state counts once"
            self._source.note(
                f"the run was resumed from an earlier state, so {outcome}",
                line_numbers[int(rows_going_back[0])],
            )
        return keep


def check_weights(
    source: Source, roles: Roles, weights: Floats, line_numbers: Sequence[int]
) -> None:
    """Refuse a weight that is missing, infinite or negative. A logarithm may be negative."""
    is_valid = weights < np.inf
    if not roles.weight_is_log:
        is_valid &= weights >= 0
    if not is_valid.all():
        row = int(is_valid.argmin())
        line = line_numbers[row] if len(line_numbers) else None
        cause = f"the weight is {weights[row]:g}, but must be finite and not negative"
        raise bad_content(source.path, line, cause)


def are_repeat_counts(weights: Floats) -> NDArray[np.bool_]:
    """Mark the weights that are whole numbers. NaN, which pads a short chain, is marked too.

    If all weights are whole, they count how often each row is repeated. Otherwise they are
    importance weights.
    """
    return (weights == np.round(weights)) | np.isnan(weights)
