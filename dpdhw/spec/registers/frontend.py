"""The registers of the front end."""

from dpdhw.spec.config import Config
from dpdhw.spec.frontend.plan import canceller_plan, peak_level_word
from dpdhw.spec.frontend.pulse import MOST_HOLD, PULSE_FORMAT, pulse_centre
from dpdhw.spec.registers.layout import BitField, RegisterGroup, complex_array, number

HOLD_BITS = MOST_HOLD.bit_length()
# Each counter's register, with the event that it counts.
COUNTERS = {"CANCELLED_PEAKS": "cancelled", "SKIPPED_PEAKS": "skipped", "WINDOWED_SAMPLES": "windowed"}

LOAD_PULSE = BitField("load_pulse", 12, 1, "Use PULSE for new peaks. Pulses under way end as they began.")
_SATURATED = BitField("frontend_saturated", 3, 1, "A sample of the front end saturated.")


def frontend_group(config: Config) -> RegisterGroup:
    if config.frontend.peak_level is None:
        return RegisterGroup(flags=[_SATURATED])
    plan = canceller_plan(config)
    level = "The magnitude that peaks are brought down to, in sample steps; 1/32 of full scale or more."
    hold = f"A peak is cancelled if it is the largest within so many samples, from 1 to {MOST_HOLD}."
    pulse = (
        f"The next pulse, times 2^{PULSE_FORMAT.fraction}, in steps of half a sample, with its peak at entry "
        f"{pulse_centre(plan.taps)}. It resets to the pulse of the config's carriers."
    )
    return RegisterGroup(
        [
            number("PEAK_LEVEL", 0x300, "rw", level, config.hardware.sample_bits, peak_level_word(config)),
            number("PEAK_HOLD", 0x304, "rw", hold, HOLD_BITS, plan.hold),
            number("CANCELLED_PEAKS", 0x308, "ro", "Peaks that a pulse has cancelled, on all inputs."),
            number("SKIPPED_PEAKS", 0x30C, "ro", "Peaks that found no generator, and went to the window."),
            number("WINDOWED_SAMPLES", 0x310, "ro", "Samples whose gain the window limiter has lowered."),
            *complex_array("PULSE", 0x120000, pulse, len(plan.pulse), PULSE_FORMAT.bits),
        ],
        control=[BitField("cfr_bypass", 4, 1, "Leave the peaks as they are. The delay stays the same.")],
        command=[LOAD_PULSE],
        status=[BitField("pulse_loading", 12, 1, "load_pulse is under way, and PULSE refuses writes.")],
        flags=[_SATURATED],
    )
