"""Fills and reads the capture buffer."""

import numpy as np

from dpdhw.fixed import Complexes
from dpdhw.host.control import Core, fields, paused, set_fields, wait
from dpdhw.spec.registers.feedback import CAPTURE_FORMAT

SILENCE = 0.003  # of full scale
LEAST_ACCESS_CYCLES = 4
_PROBES, _PROBE_SAMPLES = 16, 4


def probes(samples: int) -> list[range]:
    """Short stretches from one end of the buffer to the other. Reading only these, a pause costs little."""
    starts = np.linspace(0, samples - _PROBE_SAMPLES, _PROBES).astype(int).tolist()
    return [range(start, start + _PROBE_SAMPLES) for start in starts]


def _fill(core: Core) -> None:
    set_fields(core, "COMMAND", capture=1)
    wait(core, "captured", 1, "a capture needs the output and feedback streams to flow")


def _holds_no_pause(core: Core) -> bool:
    least = CAPTURE_FORMAT.word(SILENCE)
    return all(
        any(max(map(abs, fields(core, "CAPTURE_SENT", n).values())) > least for n in probe)
        for probe in probes(core.config.feedback.capture_samples)
    )


def capture(core: Core, amplifier: int, wait_for_signal: bool) -> tuple[Complexes, Complexes] | None:
    """The drive and the feedback; None if it waited for a signal in vain."""
    samples = core.config.feedback.capture_samples
    attempts = core.polls // (samples // LEAST_ACCESS_CYCLES)  # together about as long as any other wait
    with paused(core):
        core.write("CAPTURE_AMPLIFIER", amplifier)
        _fill(core)
        while wait_for_signal and not _holds_no_pause(core):
            if (attempts := attempts - 1) < 0:
                return None
            _fill(core)
        words = [
            [core.read(name, n) for n in range(samples)] for name in ("CAPTURE_SENT", "CAPTURE_FEEDBACK")
        ]
    sent, feedback = CAPTURE_FORMAT.to_complex(np.array(words, "<u4")[..., None].view("<i2"))
    return sent, feedback
