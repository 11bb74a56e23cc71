"""The update core with its banks, each of which sees only its own observations."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.fixed import Words
from dpdhw.model.update.recursion import Flags, UpdateModel
from dpdhw.spec.config import Config


class BankedUpdateModel:
    """`UpdateModel` for any number of banks. Coefficients and trees are numbered as in the hardware."""

    def __init__(self, config: Config, words: Words) -> None:
        self._banked, self._trees = config.banked_coefficients, config.structure.trees
        self.banks = [UpdateModel(config, words) for _ in range(config.beams.banks)]

    @property
    def rounds(self) -> int:
        return self.banks[0].rounds

    @property
    def coefficients(self) -> Words:
        return self._banked.spread(np.array([bank.coefficients for bank in self.banks]))

    @property
    def saturated_trees(self) -> Flags:
        return np.concatenate([bank.saturated_trees for bank in self.banks])

    def load(self, numbers: NDArray[np.int64], words: Words) -> None:
        banks, indices = np.divmod(numbers, 1 << self._banked.own_bits)
        for number, bank in enumerate(self.banks):
            bank.load(indices[banks == number], words[banks == number])

    def restart(self) -> None:
        for bank in self.banks:
            bank.restart()

    def restart_tree(self, number: int) -> None:
        bank, tree = divmod(number, self._trees)
        self.banks[bank].restart_tree(tree)

    def step(self, sent: Words, windows: Words, skip: Flags, banks: ArrayLike = 0) -> Words:
        """`banks` has each observation's."""
        banks, errors = np.broadcast_to(banks, len(sent)), np.zeros_like(sent)
        for number, bank in enumerate(self.banks):
            if (own := banks == number).any():
                errors[own] = bank.step(sent, windows, skip | ~own)[own]
            else:
                bank.rounds += 1
                bank.saturated_trees[:] = False
        return errors
