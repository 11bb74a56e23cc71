"""How the hardware numbers what each bank has a copy of: the bank's bits stand above the item's own."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Words


@dataclass(frozen=True)
class Banked:
    """`count` items in each of `banks`."""

    count: int
    banks: int

    @property
    def own_bits(self) -> int:
        return max(1, (self.count - 1).bit_length())

    @property
    def bits(self) -> int:
        return self.own_bits + (self.banks - 1).bit_length()

    @property
    def size(self) -> int:
        """One more than the highest number."""
        return (self.banks - 1 << self.own_bits) + self.count

    @property
    def numbers(self) -> NDArray[np.int64]:
        """[bank, item]."""
        return (np.arange(self.banks)[:, None] << self.own_bits) + np.arange(self.count)

    def spread(self, words: Words) -> Words:
        """Words [item, 2] for all banks, or [bank, item, 2], by their numbers. The gaps hold 0."""
        result = np.zeros((self.size, 2), dtype=np.int64)
        result[self.numbers] = words
        return result
