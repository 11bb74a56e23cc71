"""The channels of a recorded signal, from the options, the files' metadata and the signal itself."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from dpdhw.captures.diagnosis import Diagnosis
from dpdhw.captures.diagnosis.tones import carrier_of, tone_in
from dpdhw.captures.options import CaptureOptions
from dpdhw.captures.pairing import Found
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals, psd, resolves
from dpdhw.spec.channels import Channels

_OCCUPIED_POWER = 0.99
_FINEST_SEGMENT, _COARSEST_SEGMENT = 8192, 1024
_SEGMENTS = 8  # at least, for a spectrum whose edge is steady
_SPILL = 1.05  # a signal this much wider than its channels does not belong to them
_CENTRED = 0.02  # of the signal's width: its edges are known no better
_FILLED = 0.8  # of its channels: a narrower signal may lie anywhere in them
_SAME_WIDTH = 0.08


def find_channels(options: CaptureOptions, found: Found, rate: float | None, sent: Complexes) -> Channels:
    """`sent` is an unbroken stretch of the input. Warnings go to `found`. Raises InputError."""
    for flag, hertz in (
        ("--bandwidth", options.bandwidth),
        ("--occupied-bandwidth", options.occupied_bandwidth),
        ("--centre", options.centre),
    ):
        if hertz and not rate:
            raise InputError(f"{flag} is in hertz, and the files hold no sample rate; give --sample-rate too")
    carriers, width, occupied = options.carriers or 1, options.bandwidth, options.occupied_bandwidth
    if is_opendpd := bool(not width and found.bandwidths and rate):
        # The carriers share the stated band, and a filter is as wide as a channel.
        carriers = options.carriers or next(iter(found.carriers), 1)
        width = found.bandwidths[0] / carriers
        occupied = occupied or width
    spectrum, hertz = _spectrum(sent), rate or 1
    room = carriers * (width or occupied or 0) / hertz
    centre = _centre(spectrum, room, found) if options.centre is None else _given(options.centre, hertz)
    span = _span(spectrum, centre)
    if width:
        channels = _stated(width / hertz, occupied and occupied / hertz, carriers, span, hertz)
    elif occupied:
        channels = Channels.assuming(occupied / hertz, carriers)
    else:
        channels = Channels.around(span, None, carriers)
    if span > _SPILL * carriers * channels.width:
        found.warnings.append(
            f"the input reaches {span * hertz / 2e6:.4g} MHz from its centre, beyond {carriers} "
            f"channel{'s' * (carriers > 1)} of {channels.width * hertz / 1e6:.4g} MHz, so ACLR counts signal "
            "as leakage; check --bandwidth, --carriers, --centre and --sample-rate"
        )
    return replace(channels, against_strongest=is_opendpd).moved(centre)


def stated_in(config: Channels, measured: Channels, options: CaptureOptions) -> bool:
    """Whether a config's channels are a signal's: it has their width and place, and no option says more."""
    is_open = measured.assumed and not (options.occupied_bandwidth or options.carriers or options.centre)
    is_alike = math.isclose(measured.span, config.span, rel_tol=_SAME_WIDTH)
    is_there = abs(measured.centre - config.centre) < _SAME_WIDTH * config.span
    return is_open and not config.assumed and is_alike and is_there


def aclr_problems(
    diagnoses: Sequence[Diagnosis], channels: Channels, unbroken: int, rate: float | None
) -> dict[str, str]:
    """Why `unbroken` samples of these recordings give no ACLR, or no second one, by their names in JSON."""
    if reason := next(filter(None, (each.aclr_problem for each in diagnoses)), None):
        return {"aclr_db": reason}
    if not channels.fits():
        needed = 2 * max(map(abs, channels.adjacent())) + channels.occupied
        return {
            "aclr_db": f"the adjacent channels lie beyond the sample rate, with {channels.describe(rate)}; "
            f"sample at least {math.ceil(100 * needed) / 100:g} times as fast"
        }
    if not resolves(channels, unbroken):
        return {
            "aclr_db": f"the longest stretch that is scored has {unbroken:,} samples, which are too few to "
            "resolve the adjacent channels; record a longer one"
        }
    if not channels.fits(2):
        return {"second_aclr_db": "the second adjacent channels lie beyond the sample rate"}
    if any(each.lacks(channels, 2) for each in diagnoses):
        return {"second_aclr_db": "the receiver's filter cuts the second adjacent channels"}
    return {}


def _given(centre: float, rate: float) -> float:
    if abs(centre) >= rate / 2:
        raise InputError(
            f"--centre: {centre:g} Hz lies beyond half the sample rate of {rate:g} Hz; "
            "give the distance from the input's 0 Hz, and not the radio frequency"
        )
    return centre / rate


def _stated(width: float, occupied: float | None, carriers: int, span: float, rate: float) -> Channels:
    if carriers * width > 1:
        raise InputError(
            f"--bandwidth: {carriers * width * rate:g} Hz exceeds the sample rate of {rate:g} Hz"
        )
    if occupied and occupied > width:
        raise InputError(
            f"--occupied-bandwidth: {occupied * rate:g} Hz exceeds the channel's {width * rate:g} Hz; "
            "both are one carrier's"
        )
    measured = span - (carriers - 1) * width
    # Outer carriers that are silent or narrow say nothing of the filter.
    return Channels(width, occupied or (min(measured, width) if measured > width / 2 else width), carriers)


def _spectrum(sent: Complexes) -> tuple[Reals, Reals]:
    """Without an unmodulated carrier, whose power would hide the edges of its side bands."""
    if (carrier := carrier_of(sent)) is not None:
        sent = sent - tone_in(sent, carrier)
    return psd(sent, min(max(len(sent) // _SEGMENTS, _COARSEST_SEGMENT), _FINEST_SEGMENT))


def _centre(spectrum: tuple[Reals, Reals], room: float, found: Found) -> float:
    """Midway between the signal's edges. `room` is the width of its channels, or 0 if none is stated."""
    frequencies, power = spectrum
    tail = (1 - _OCCUPIED_POWER) / 2
    low, high = np.interp([tail, 1 - tail], (np.cumsum(power) - power / 2) / power.sum(), frequencies)
    centre, fills = float(low + high) / 2, high - low > _FILLED * room
    if abs(centre) < max(_CENTRED * (high - low), 1 / len(frequencies)):
        return 0.0
    if not fills and 2 * max(-low, high) < _SPILL * room:
        return 0.0  # a partial load
    if not fills:
        found.warnings.append(
            "the input lies off the centre and fills only a part of its channels, which were centred on it; "
            "--centre gives their true place"
        )
    return centre


def _span(spectrum: tuple[Reals, Reals], centre: float) -> float:
    """The width of the band around `centre` that the signal occupies."""
    distances, power = abs(spectrum[0] - centre), spectrum[1]
    outward = np.argsort(distances)
    edge = outward[np.searchsorted(np.cumsum(power[outward]), _OCCUPIED_POWER * power.sum())]
    # The outermost hundredth of a flat spectrum belongs to it too.
    return float(np.clip(2 * distances[edge] / _OCCUPIED_POWER, 2 / len(distances), 1))
