"""The receivers' frequency response."""

from dpdhw.reference.radio.effect import Effect
from dpdhw.reference.radio.filters import fir
from dpdhw.reference.radio.scene import Scene


def response(scene: Scene) -> Effect | None:
    return fir(scene.conditions.filter_taps("receiver_filter"))
