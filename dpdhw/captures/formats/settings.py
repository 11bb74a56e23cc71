"""The sample rate and the centre frequency, among the settings that an instrument saves with its samples."""

import math
import re
from collections.abc import Mapping

from dpdhw.captures.sampling import Sampling
from dpdhw.errors import InputError

_RATE = "fs|sr|clock|(iq)?(samp|sample|sampling)(rate|freq|frequency)"
_INTERVAL = "xdelta|xinc|xincrement|(sample|sampling)(interval|period)"
_CENTRE = "inputcenter|cent(er|re)(freq|frequency)"
_FREQUENCY_DOMAIN = 1  # of Keysight's XDomain; time is 2
_PREFIXES = {
    "p": 1e-12,
    "n": 1e-9,
    "u": 1e-6,
    "\N{MICRO SIGN}": 1e-6,
    "m": 1e-3,
    "k": 1e3,
    "M": 1e6,
    "G": 1e9,
}
_UNIT = r"(?<![A-Za-z])(?:([kKmMgG])(?i:hz|sps|sa?/s)|([pnu\N{MICRO SIGN}m])s(?:ec)?)(?![A-Za-z])"


def positive(value: object) -> float | None:
    """`value` if it is a finite number above 0, as metadata should be but may not be."""
    try:
        number = float(value)  # type: ignore[arg-type]
    except (TypeError, ValueError, OverflowError):
        return None
    return number if 0 < number < math.inf else None


def sampling_of(origin: object, settings: Mapping[str, float], struct: str = "") -> Sampling:
    """Of a setting that occurs twice, the one in `struct` counts."""
    names = sorted(settings, key=lambda name: name.rpartition(".")[0] != struct)
    keys = {name: re.sub(r"^ch\d+|[\W_]|hz$", "", name.rpartition(".")[2].lower()) for name in names}

    def first(pattern: str) -> float | None:
        return next((positive(settings[name]) for name in names if re.fullmatch(pattern, keys[name])), None)

    if first("xdomain") == _FREQUENCY_DOMAIN:
        raise InputError(f"{origin} holds a spectrum, as its XDomain says; save the I/Q samples against time")
    interval = first(_INTERVAL)
    rate = first(_RATE) or (positive(f"{1 / interval:.12g}") if interval else None)
    return Sampling(rate, first(_CENTRE), from_interval=bool(interval and not first(_RATE)))


def settings_in(lines: list[str], delimiter: str | None) -> dict[str, float]:
    """From title lines such as "XDelta,1e-8" and "# Sample rate: 122.88 MHz", in hertz and seconds."""
    number = r'(?<=")\d+,\d+|\d*\.?\d+' if delimiter == "," else r"\d*[.,]?\d+"
    setting = re.compile(
        rf"""[\s#%!/"']*([A-Za-z][\w ]*?) *([(\[][^)\]]*[)\]])?[\s"',;:=|]+\+?"""
        rf"""((?:{number})(?:[eE][+-]?\d+)?)(?![\d.]|[, ]\d)[\s"',;|]*(\S*)"""
    )
    settings: dict[str, float] = {}
    for found in filter(
        None, (setting.match(line[:200].replace("\N{NO-BREAK SPACE}", " ")) for line in lines)
    ):
        unit = re.search(_UNIT, f"{found[2]} {found[4]}")
        prefix = "" if not unit else unit[2] or unit[1].upper().replace("K", "k")
        settings.setdefault(found[1], float(found[3].replace(",", ".")) * _PREFIXES.get(prefix, 1))
    return settings
