"""What a tree's trained banks hand to its unused ones."""

from dpdhw.fixed import Words
from dpdhw.spec.guards import SAVES_PER_EDITION


class Donors:
    """Each tree's set that became good last."""

    def __init__(self, trees: int) -> None:
        self._saves, self._words = [0] * trees, dict[int, Words]()

    def offer(self, tree: int, good: Words) -> None:
        self._saves[tree] += 1
        self._words[tree] = good

    def replace(self, tree: int, good: Words, dropped: Words) -> None:
        """The hardware knows only where the set lies."""
        if self._words.get(tree) is dropped:
            self._words[tree] = good

    def latest(self, tree: int) -> tuple[int, Words | None]:
        """A bit that turns with the first offer and then every SAVES_PER_EDITION, and the set."""
        return -(-self._saves[tree] // SAVES_PER_EDITION) % 2, self._words.get(tree)
