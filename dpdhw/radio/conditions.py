"""The former home of `Conditions`."""

from dpdhw.reference.radio.conditions import Conditions, iq_image

__all__ = ["Conditions", "iq_image"]
