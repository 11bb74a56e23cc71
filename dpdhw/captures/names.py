"""What the name of a column or variable says about it."""

import re
import unicodedata
from dataclasses import dataclass
from typing import Literal

Part = Literal["I", "Q"]
Role = Literal["input", "output"]

_PARTS: dict[str, Part] = {
    **dict.fromkeys(("i", "re", "real", "inphase"), "I"),
    **dict.fromkeys(("q", "im", "imag", "imaginary", "quad", "quadrature"), "Q"),
}
_ROLES: dict[str, Role] = {
    **dict.fromkeys(("in", "input", "inputs", "x", "tx", "ref", "reference", "sent", "drive"), "input"),
    **dict.fromkeys(("out", "output", "outputs", "y", "rx", "fb", "feedback", "received"), "output"),
    **dict.fromkeys(("meas", "measured"), "output"),
}
_FILLERS = ("pa", "iq", "data", "sig", "signal", "part")
_AXES = {"t", "n", "k", "no", "nr", "idx", "index", "row", "sample", "time", "timestamp", "date", "unnamed"}
_POLAR = {"mag", "magnitude", "abs", "amp", "ampl", "amplitude", "phase", "angle", "arg"}


@dataclass(frozen=True)
class Meaning:
    """`rest` is what remains of the name, such as the PA's number; I and Q of one signal agree in it."""

    part: Part | None
    role: Role | None
    rest: tuple[str, ...]

    @property
    def is_axis(self) -> bool:
        return not self.part and not _AXES.isdisjoint(self.rest)

    @property
    def is_polar(self) -> bool:
        return not self.part and not _POLAR.isdisjoint(self.rest)

    @property
    def numbers(self) -> tuple[int, ...]:
        return tuple(int(word[:9]) for word in self.rest if word.isdigit())


def meaning_of(name: str) -> Meaning:
    name = unicodedata.normalize("NFKC", name)
    # Units stand in brackets, but so does the signal in real(x).
    name = re.sub(r"[(\[]([^)\]]*)[)\]]", lambda found: f" {found[1]} " if _tells(found[1]) else " ", name)
    name = re.sub(r"(?i)in[-_ ]?phase", " inphase ", name)
    part, role, rest = None, None, []
    for word in (piece for run in re.findall(r"[^\W\d_]+|[0-9]+", name) for piece in _words(run)):
        if word in _PARTS and not part:
            part = _PARTS[word]
        elif word in _ROLES:
            role = _ROLES[word] if role is None or word in ("in", "input", "out", "output") else role
        elif word not in _FILLERS:
            rest.append(word)
    return Meaning(part, role, tuple(rest))


def _known(word: str) -> bool:
    return word in _PARTS or word in _ROLES or word in _FILLERS


def _tells(text: str) -> bool:
    return any(_known(word) or word.isdigit() for word in re.findall("[a-z]+|[0-9]+", text.lower()))


def _words(run: str) -> list[str]:
    """Split camelCase, and two known words run together, as in "Iout"."""
    lower = run.lower()
    if _known(lower):
        return [lower]
    for cut in range(1, min(len(lower), 12)):
        if _known(lower[:cut]) and _known(lower[cut:]):
            return [lower[:cut], lower[cut:]]
    return re.sub("(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", run).lower().split()
