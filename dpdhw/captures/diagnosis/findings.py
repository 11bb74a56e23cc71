"""What the diagnosis tells the user."""

from collections.abc import Sequence
from dataclasses import dataclass

from dpdhw.errors import InputError

Place = tuple[int, int]  # a start and a stop, in the file's own sample numbers
Band = tuple[float, float]  # from and to, in cycles per sample
_LISTED_PLACES = 5


@dataclass(frozen=True)
class Finding:
    """`kind` is for scripts, and `text` for people."""

    kind: str
    text: str
    places: tuple[Place, ...] = ()
    spoils_aclr: bool = False
    bands: tuple[Band, ...] = ()  # that it concerns


def too_few_sound(label: str, count: int) -> InputError:
    return InputError(
        f"{label}: only {count} samples of the output follow the input without a fault; "
        "record a longer stretch of a modulated signal, and keep the receiver from clipping"
    )


def listed(entries: Sequence[str]) -> str:
    shown = list(entries[:_LISTED_PLACES])
    if len(entries) > len(shown):
        shown.append(f"{len(entries) - len(shown):,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), shown[-1]]))


def places_text(places: Sequence[Place], length: int) -> str:
    def text(start: int, stop: int) -> str:
        if stop - start == 1:
            return f"sample {start}"
        if start == 0:
            return f"the first {stop} samples"
        if stop >= length:
            return f"the last {stop - start} samples (from {start})"
        return f"samples {start} to {stop - 1}"

    return listed([text(*place) for place in places])


def hertz_text(hertz: float, unit: str = "Hz") -> str:
    scale, prefix = next((s, p) for s, p in ((1e6, "M"), (1e3, "k"), (0, "")) if abs(hertz) >= s)
    return f"{hertz / (scale or 1):.6g} {prefix}{unit}"


def frequency_text(cycles: float, sample_rate: float | None) -> str:
    """`cycles` is per sample."""
    share = f"{cycles:.3g} of the sample rate"
    return f"{hertz_text(float(f'{cycles * sample_rate:.4g}'))} ({share})" if sample_rate else share
