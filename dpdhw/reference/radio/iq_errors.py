"""The offset and the image of a zero-IF modulator or receiver."""

from dpdhw.fixed import Complexes
from dpdhw.reference.radio.effect import Effect
from dpdhw.reference.radio.scene import Scene


def _iq_errors(scene: Scene, offset: str, image: str, count: int) -> Effect | None:
    offsets, images = (scene.conditions.each(name, count)[:, None] for name in (offset, image))
    if not offsets.any() and not images.any():
        return None
    levels: Complexes = offsets * scene.full_scale
    return Effect(lambda samples, _: samples + levels + images * samples.conj())


def modulator(scene: Scene) -> Effect | None:
    return _iq_errors(scene, "leakage", "image", scene.config.structure.rf_outputs)


def demodulator(scene: Scene) -> Effect | None:
    return _iq_errors(scene, "receiver_offset", "receiver_image", scene.receivers)
