"""Evenly thinned draws of a chain, in bounded memory."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

# Each variable's draws, with the draw on the first axis.
ArraysByName = Mapping[Any, NDArray[Any]]

# More blocks than this are joined, so that single draws cost no more memory than long blocks.
MOST_BLOCKS = 64


def stride_for(length: int, keep: int | None) -> int:
    """Give the least power of two that thins ``length`` draws to at most ``keep``."""
    if keep is None:
        return 1
    last_number = max(length - 1, 0)
    return 1 << (last_number // keep).bit_length()


@dataclass(eq=False)
class ThinnedDraws:
    """The draws whose number is a multiple of `stride`, from number ``first`` up to ``count``.

    The stride doubles whenever more than ``keep`` draws would be kept. So a long chain keeps
    between half of ``keep`` and ``keep`` draws. With ``keep=None``, it keeps all.
    """

    keep: int | None
    first: int = 0
    count: int = 0
    blocks: list[ArraysByName] = field(default_factory=list)

    @property
    def stride(self) -> int:
        """The gap between the numbers of two kept draws."""
        return stride_for(self.count, self.keep)

    @property
    def nbytes(self) -> int:
        """Size of the kept draws."""
        return sum(values.nbytes for block in self.blocks for values in block.values())

    def extend(self, block: ArraysByName) -> None:
        """Take the next draws, and copy those that are kept."""
        any_variable = next(iter(block.values()))
        count = self.count + len(any_variable)
        stride = stride_for(count, self.keep)

        blocks = self.blocks
        too_many_blocks = self.keep is not None and len(blocks) > MOST_BLOCKS
        if blocks and (stride > self.stride or too_many_blocks):
            # Copying frees the draws that the new stride drops.
            blocks = [_copied(self.draws(stride), slice(None))]
        first_kept = -self.count % stride
        new = _copied(block, slice(first_kept, None, stride))
        # One statement without a call, so that Ctrl-C cannot come between the two.
        self.blocks, self.count = [*blocks, new], count

    def draws(self, stride: int | None = None) -> ArraysByName:
        """Give the kept draws, or those of a coarser ``stride``, such as a longer chain's."""
        if len(self.blocks) > 1:
            joined = {
                name: np.concatenate([block[name] for block in self.blocks])
                for name in self.blocks[0]
            }
            self.blocks = [joined]
        stride = stride or self.stride
        first_row = (-self.first % stride) // self.stride
        rows = slice(first_row, None, stride // self.stride)
        return {name: values[rows] for name, values in self.blocks[0].items()}


def _copied(block: ArraysByName, rows: slice) -> ArraysByName:
    return {name: np.array(values[rows]) for name, values in block.items()}
