"""The basis terms s(n - delay) |s(n - envelope_delay)|^power."""

from typing import Annotated, Any, NamedTuple

from pydantic import Field, PlainSerializer, PlainValidator

from dpdhw.spec.section import Section
from dpdhw.spec.structure import MAX_TERMS

MAX_POWER = 15
MAX_DELAY = 255


class Term(NamedTuple):
    power: int
    delay: int
    envelope_delay: int

    def as_list(self) -> list[int]:
        """The shortest spelling, as configs and coefficient files have it."""
        return list(self[:2] if self.envelope_delay == self.delay else self)


LINEAR = Term(0, 0, 0)
PAPER_TERMS = tuple(Term(power, delay, delay) for power in (0, 2, 3, 4, 1) for delay in (1, 0))


def _parse_term(entry: Any) -> Term:
    if (
        not isinstance(entry, list | tuple)
        or len(entry) not in (2, 3)
        or any(type(n) is not int for n in entry)
    ):
        raise ValueError(
            f"{entry!r} is not [power, delay] or [power, delay, envelope_delay] in whole numbers, "
            "such as [2, 0]"
        )
    limits = (MAX_POWER, MAX_DELAY, MAX_DELAY)
    nearest = [min(max(n, 0), limit) for n, limit in zip(entry, limits, strict=False)]
    if nearest != list(entry):
        raise ValueError(
            f"{list(entry)} is out of range: powers run from 0 to {MAX_POWER} and delays from 0 to "
            f"{MAX_DELAY} (an envelope leads when envelope_delay is below delay); try {nearest}"
        )
    # The envelope plays no part at power 0, so its delay must not tell two equal terms apart.
    return Term(entry[0], entry[1], entry[-1] if entry[0] else entry[1])


def parse_terms(entries: Any) -> tuple[Term, ...]:
    if not isinstance(entries, list | tuple):
        raise ValueError(f"{entries!r} is not a list of terms, such as [[0, 0], [2, 0]]")
    if len(entries) > MAX_TERMS:
        raise ValueError(f"{len(entries)} terms; the limit is {MAX_TERMS}")
    terms = tuple(_parse_term(entry) for entry in entries)
    for position, term in enumerate(terms):
        if term in terms[:position]:
            raise ValueError(f"{term.as_list()} stands twice; remove one")
    if LINEAR not in terms:
        raise ValueError("the term [0, 0] is missing, and pass-through needs it; add it")
    return terms


class Basis(Section):
    """The terms that all amplifiers share."""

    terms: Annotated[
        tuple[Term, ...],
        PlainValidator(parse_terms),
        PlainSerializer(lambda terms: [term.as_list() for term in terms]),
    ] = Field(
        default=PAPER_TERMS,
        description="most dominant first: [power, delay] or [power, delay, envelope_delay]",
    )

    @property
    def window(self) -> int:
        """How many consecutive samples one set of terms depends on."""
        return 1 + max(max(term.delay, term.envelope_delay) for term in self.terms)

    @property
    def linear_index(self) -> int:
        return self.terms.index(LINEAR)
