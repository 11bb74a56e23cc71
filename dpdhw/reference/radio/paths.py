"""The order of the effects."""

from dpdhw.reference.radio.amplifier import amplifier_gain
from dpdhw.reference.radio.beamformer import beamformer
from dpdhw.reference.radio.combiner import combiner
from dpdhw.reference.radio.coupling import loaded_amplifier
from dpdhw.reference.radio.drift import drift
from dpdhw.reference.radio.effect import Effect, chain
from dpdhw.reference.radio.filters import input_filter, output_filter
from dpdhw.reference.radio.iq_errors import demodulator, modulator
from dpdhw.reference.radio.loop_delay import loop_delay
from dpdhw.reference.radio.receiver import clipping, converter, noise, receiver_gain
from dpdhw.reference.radio.response import response
from dpdhw.reference.radio.scene import Scene
from dpdhw.reference.radio.tdd import blanking, uplink

TRANSMIT = (
    modulator,
    beamformer,
    input_filter,
    loaded_amplifier,
    output_filter,
    amplifier_gain,
    drift,
    blanking,
)
RECEIVE = (uplink, loop_delay, response, receiver_gain, demodulator, noise, clipping, converter)


def transmit_path(scene: Scene) -> Effect:
    """[RF output, time] to [antenna, time]."""
    return chain(build(scene) for build in TRANSMIT)


def receivers(scene: Scene) -> Effect:
    """What follows the combiner, if there is one."""
    return chain(build(scene) for build in RECEIVE)


def receive_path(scene: Scene) -> Effect:
    """[antenna, time] to each PA's feedback [PA, time]."""
    return chain([combiner(scene), receivers(scene)])
