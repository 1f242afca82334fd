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
    return 1 if keep is None else 1 << (max(length - 1, 0) // keep).bit_length()


@dataclass(eq=False)
class ThinnedDraws:
    """The draws whose number is a multiple of `stride`, from number ``first`` up to ``count``.

    The stride doubles whenever there would be more than ``keep``, so once there are that many,
    over half as many stay. With ``keep=None`` all do.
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
        """Offer the next draws. Those that stay are copied."""
        count = self.count + len(next(iter(block.values())))
        stride, blocks = stride_for(count, self.keep), self.blocks
        if blocks and (stride > self.stride or (self.keep and len(blocks) > MOST_BLOCKS)):
            blocks = [_copied(self.draws(stride), slice(None))]
        new = _copied(block, slice(-self.count % stride, None, stride))
        self.blocks, self.count = [*blocks, new], count

    def draws(self, stride: int | None = None) -> ArraysByName:
        """Give the kept draws, or those of a coarser ``stride``, such as a longer chain's."""
        if len(self.blocks) > 1:
            names = self.blocks[0]
            self.blocks = [{n: np.concatenate([b[n] for b in self.blocks]) for n in names}]
        own, stride = self.stride, stride or self.stride
        rows = slice((-self.first % stride) // own, None, stride // own)
        return {name: values[rows] for name, values in self.blocks[0].items()}


def _copied(block: ArraysByName, rows: slice) -> ArraysByName:
    return {name: np.array(values[rows]) for name, values in block.items()}
