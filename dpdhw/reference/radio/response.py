"""The receivers' frequency response: a tilt across the band, and the ripple of an echo."""

import numpy as np

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.reference.metrics import Reals
from dpdhw.reference.radio.effect import Effect
from dpdhw.reference.radio.filters import fir
from dpdhw.reference.radio.scene import Scene
from dpdhw.spec.channels import Channels

_RIPPLES = 1.6  # across the band: an echo 8 samples late, at five times oversampling
_LATEST_ECHO = 256


def _tilt(decibels: float, channels: Channels) -> Complexes:
    """1 + j a / z, whose power is 1 + a^2 + 2 a sin(w), around the band's centre."""
    edge = np.sin(np.pi * channels.span)
    share = np.tanh(decibels * np.log(10) / 20) / edge  # 2 a / (1 + a^2)
    if abs(share) >= 1:
        most = np.floor(200 / np.log(10) * np.arctanh(edge)) / 10
        raise InputError(f"simulation.feedback_tilt_db: so narrow a band takes at most {most:g} dB")
    a = share / (1 + np.sqrt(1 - share**2))
    return np.array([1, 1j * a * np.exp(2j * np.pi * channels.centre)]) / (1 + 1j * a)


def _ripple(decibels: float, channels: Channels) -> Complexes:
    taps = np.zeros(min(round(_RIPPLES / channels.span), _LATEST_ECHO) + 1, np.complex128)
    taps[0], taps[-1] = 1, np.tanh(decibels * np.log(10) / 40)
    return taps


def _taps(scene: Scene) -> Complexes:
    simulation, taps = scene.simulation, scene.conditions.filter_taps("receiver_filter")
    for shape, decibels in ((_tilt, simulation.feedback_tilt_db), (_ripple, simulation.feedback_ripple_db)):
        if decibels:
            taps = np.convolve(taps, shape(decibels, scene.config.channels))
    return taps


def response_at(scene: Scene, frequencies: Reals) -> Complexes:
    """What a network analyser would show. Frequencies are over the sample rate."""
    return np.asarray(np.polyval(_taps(scene)[::-1], np.exp(-2j * np.pi * frequencies)), np.complex128)


def response(scene: Scene) -> Effect | None:
    return fir(_taps(scene))
