"""Directional forgetting's state of one block, bit for bit."""

from typing import NamedTuple

from dpdhw.spec import update_traffic as rules
from dpdhw.spec.update_formats import UpdateFormats
from dpdhw.spec.update_settings import MANTISSA_BITS, RATE_BITS, UpdateSettings

_MOST_FULLNESS, _MOST_NOVELTY = (1 << rules.FULLNESS_BITS) - 1, (1 << rules.NOVELTY_BITS) - 1


class Traffic(NamedTuple):
    """delta is a power of two. `total` sums this epoch's errors, and `usual` an earlier one's."""

    exponent: int
    leak: int
    fullness: int = _MOST_FULLNESS
    novelty: int = _MOST_NOVELTY
    updates: int = 0
    total: int = 0
    usual: int = 0
    timer: int = rules.SETTLING_TIMER

    @classmethod
    def start(cls, settings: UpdateSettings, formats: UpdateFormats) -> "Traffic":
        """The first epoch has nothing to rise above."""
        highest = (1 << formats.bits + rules.EPOCH_BITS - rules.USUAL_SHIFT) - 1
        return cls(settings.start_exponent, settings.least_leak, usual=highest)

    @property
    def mantissa(self) -> int:
        """Of delta, as `Forgetting` has it."""
        return 1 << MANTISSA_BITS + RATE_BITS - 1

    @property
    def is_full(self) -> bool:
        return self.fullness > _MOST_FULLNESS // 2

    @property
    def boost(self) -> int:
        """By how many bits an alarm lowers delta."""
        return rules.BOOST_BITS * (not self.is_full and self.timer > rules.SETTLING_TIMER)

    @property
    def learns(self) -> bool:
        return self.is_full or self.timer > 0

    @property
    def shrinks(self) -> bool:
        return self.is_full and self.novelty > _MOST_NOVELTY // 2

    def least_match(self, formats: UpdateFormats) -> int:
        """What |h|^2 must exceed, in `formats.energy`, where delta is 1/2."""
        size = rules.size_bits(formats.largest_block)
        return self.leak << formats.energy.fraction - 1 + size + self.boost >> RATE_BITS

    def observed(self, matches: bool, error_size: int) -> "Traffic":
        updates = (self.updates + 1) % (1 << rules.EPOCH_BITS)
        total, usual, timer = self.total + error_size, self.usual, self.timer
        if not updates:
            level, total = total >> rules.USUAL_SHIFT, 0
            margin = rules.SETTLING_RISE_SHIFT if 0 < timer <= rules.SETTLING_TIMER else rules.RISE_SHIFT
            risen = level > usual + (usual >> margin)
            usual = level if risen or timer else usual
            timer = rules.ALARM_TIMER if risen else max(timer - 1, 0)
        if matches:
            fullness = min(self.fullness + rules.FULLNESS_PER_MATCH, _MOST_FULLNESS)
            novelty = min(self.novelty + rules.NOVELTY_PER_MATCH, _MOST_NOVELTY)
        else:
            fullness, novelty = max(self.fullness - 1, 0), max(self.novelty - 1, 0)
        timer = rules.SETTLING_TIMER if self.is_full else timer
        return Traffic(self.exponent, self.leak, fullness, novelty, updates, total, usual, timer)
