"""The basis terms s(n - delay) |s(n - envelope_delay)|^power, and two for a zero-IF modulator."""

from collections.abc import Iterable
from typing import Annotated, Any, NamedTuple, Self

from pydantic import Field, PlainSerializer, PlainValidator

from dpdhw.spec.section import Section
from dpdhw.spec.structure import MAX_TERMS

MAX_POWER = 15
MAX_DELAY = 255
MAX_LEAD = 64


class Term(NamedTuple):
    """A negative delay looks ahead."""

    power: int
    delay: int
    envelope_delay: int

    @property
    def degree(self) -> int:
        """Scaling the signal by a positive g scales the term by g^degree."""
        return self.power + 1

    def as_list(self) -> list[int] | str:
        """The shortest spelling, as configs and coefficient files have it."""
        return list(self[:2] if self.envelope_delay == self.delay else self)


class NamedTerm(Term):
    """A term outside the polynomial, spelled by its name. It has power 0 and no delay."""

    __slots__ = ()

    def __new__(cls, name: str) -> Self:
        # As a fourth entry, the name tells it from the linear term in comparisons and hashes.
        return tuple.__new__(cls, (0, 0, 0, name))

    def __getnewargs__(self) -> tuple[str]:
        return (self.as_list(),)

    def __repr__(self) -> str:
        return f"NamedTerm({self.as_list()!r})"

    @property
    def degree(self) -> int:
        return 0 if self == DC else 1

    def as_list(self) -> str:
        return str(self[-1])


LINEAR = Term(0, 0, 0)
CONJUGATE = NamedTerm("conjugate")  # s*(n), against the modulator's image
DC = NamedTerm("dc")  # 1, against its leakage
PAPER_TERMS = tuple(Term(power, delay, delay) for power in (0, 2, 3, 4, 1) for delay in (1, 0))


def memory_of(terms: Iterable[Term]) -> int:
    """How many past samples the terms reach."""
    return max([0, *(max(term.delay, term.envelope_delay) for term in terms)])


def lead_of(terms: Iterable[Term]) -> int:
    """How many samples the terms look ahead."""
    return -min([0, *(min(term.delay, term.envelope_delay) for term in terms)])


def _parse_term(entry: Any) -> Term:
    for named in (CONJUGATE, DC):
        if isinstance(entry, str | NamedTerm) and entry in (named, named.as_list()):
            return named
    if (
        not isinstance(entry, list | tuple)
        or len(entry) not in (2, 3)
        or any(type(n) is not int for n in entry)
    ):
        raise ValueError(
            f"{entry!r} is not [power, delay] or [power, delay, envelope_delay] in whole numbers, "
            'such as [2, 0], nor "conjugate" or "dc"'
        )
    limits = ((0, MAX_POWER), (-MAX_LEAD, MAX_DELAY), (-MAX_LEAD, MAX_DELAY))
    if not all(low <= n <= high for n, (low, high) in zip(entry, limits, strict=False)):
        raise ValueError(
            f"{list(entry)} is out of range: first comes the envelope's power, from 0 to {MAX_POWER} (the "
            f"order less 1), and then delays from {-MAX_LEAD} to {MAX_DELAY} (a negative one looks ahead)"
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
            raise ValueError(f"{term.as_list()!r} stands twice; remove one")
    if LINEAR not in terms:
        if Term(1, 0, 0) in terms and all(term.power for term in terms):
            raise ValueError(
                "the term [0, 0] is missing; a term begins with the envelope's power, so if these are "
                "orders, subtract 1 from each, and otherwise add [0, 0], which pass-through needs"
            )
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
        description="most dominant first: [power, delay], [power, delay, envelope_delay], "
        '"conjugate" or "dc"; a negative delay looks ahead',
    )

    @property
    def memory(self) -> int:
        return memory_of(self.terms)

    @property
    def lead(self) -> int:
        return lead_of(self.terms)

    @property
    def window(self) -> int:
        """The samples that the terms of sample n depend on: n - memory to n + lead."""
        return self.memory + 1 + self.lead

    def lead_beats(self, lanes: int) -> int:
        """The beats of `lanes` samples that hardware holds back, to see `lead` samples ahead."""
        return -(-self.lead // lanes)

    def held_back(self, lanes: int) -> int:
        """The samples in those beats."""
        return self.lead_beats(lanes) * lanes

    @property
    def linear_index(self) -> int:
        return self.terms.index(LINEAR)
