"""Controls a core through any object that reads and writes 32-bit words."""

import os
from collections.abc import Iterable, Sequence
from typing import Protocol

from numpy.typing import ArrayLike

from dpdhw.coefficients import read_banks
from dpdhw.errors import CheckError, InputError
from dpdhw.fixed import Complexes, Words
from dpdhw.host import acquiring, alignment, control, equaliser, frontend, settings
from dpdhw.host import banks as banking
from dpdhw.host.calibration import Calibration
from dpdhw.host.capture import LEAST_ACCESS_CYCLES, capture
from dpdhw.host.status import Status, read_status
from dpdhw.spec.loader import ConfigSource, load_config
from dpdhw.spec.registers.layout import WORD_BITS
from dpdhw.spec.registers.map import CORE_ID, MAP_VERSION, config_hash, register_map

__all__ = ["Bus", "Calibration", "Driver", "Status"]
FilePath = str | os.PathLike[str]


class Bus(Protocol):
    """Addresses are byte offsets from the core's base."""

    def read(self, address: int, /) -> int: ...

    def write(self, address: int, word: int, /) -> object: ...


class Driver:
    """For the core that was generated from `config`. A wait gives up after `polls` reads of STATUS."""

    def __init__(self, bus: Bus, config: ConfigSource, *, polls: int = 200_000) -> None:
        self.bus, self.config, self.polls = bus, load_config(config), polls
        self.registers = register_map(self.config)

    def read(self, name: str, index: int = 0) -> int:
        """A register's word; one that holds a single signed number comes with its sign."""
        register = control.register_of(self, name)
        word = int(self.bus.read(register.address(index)))
        if not word and name != "ID":
            control.check_running(self)
        return register.fields[0].extract(word) if register.fields[0].name == "value" else word

    def write(self, name: str, value: int, index: int = 0) -> None:
        """What the core would refuse is never sent: a bus error can stop a Linux kernel."""
        register = control.register_of(self, name)
        address = register.address(index)
        if register.access == "ro":
            raise InputError(f"{name} is read-only")
        if register.fields[0].name == "value":
            value = register.encode(value=value)
        elif not 0 <= value < 1 << WORD_BITS:
            raise InputError(f"{name} takes a word of {WORD_BITS} bits, not {value}")
        if name in ("COEFFICIENT_I", "COEFFICIENT_Q") and control.fields(self, "STATUS")["busy"]:
            raise CheckError(f"the core would have refused a write of {name}, as it is busy; freeze it first")
        if name.startswith("PULSE_") and control.fields(self, "STATUS")["pulse_loading"]:
            raise CheckError(f"the core would have refused a write of {name}, as it is loading a pulse")
        if name in ("COEFFICIENT_BANK", "BEAM_BANK"):
            banking.check_bank_word(self.config, register, value)
        self.bus.write(address, value)
        control.check_running(self)
        if name == "DELAY" and "PA_DELAY" in self.registers:
            # The core copies it to a PA in each cycle, and refuses PA_DELAY until it is through.
            for _ in range(self.config.structure.total_amplifiers // LEAST_ACCESS_CYCLES):
                self.read("DELAY")

    def identify(self) -> None:
        """Raises CheckError unless the bus leads to a core of this config."""
        if (found := self.read("ID")) != CORE_ID:
            stopped = not found and self.config.bus.clock == "own"
            cause = "aclk is stopped or aresetn is held; if not, " * stopped
            raise CheckError(f"ID reads {found:#010x}, not {CORE_ID:#010x}: {cause}check the base address")
        if (major := control.fields(self, "VERSION")["major"]) != MAP_VERSION[0]:
            raise CheckError(f"the register map has version {major}; this driver knows {MAP_VERSION[0]}")
        if (found := self.read("CONFIG_HASH")) != (own := config_hash(self.config)):
            raise CheckError(
                f"the core has the config hash {found:08x}, and this config {own:08x}: "
                "use the config that the core was generated from"
            )

    def set_bypass(self, bypass: bool) -> None:
        """Send the input past the predistorter, or through it."""
        control.set_control(self, bypass=bypass)

    def start(self) -> None:
        """Leave bypass, and start or resume adaptation."""
        control.need_adaptation(self.config)
        control.set_control(self, bypass=False, adapt=True)

    def freeze(self) -> None:
        """Returns once the coefficients stand still. P is kept."""
        control.freeze(self)

    def restart(self) -> None:
        """Reset P and the forgetting factor, and keep the coefficients."""
        control.need_adaptation(self.config)
        control.command(self, "restart")

    def rollback(self) -> None:
        """Return to the last good coefficients."""
        control.command(self, "rollback")

    def set_recursion(self, **training: float) -> None:
        """Set any of mu, lambda0, rho, lambda_limit and p_limit. The first two act from the next restart."""
        settings.write_keys(self, settings.RECURSION_KEYS, training)

    def set_guards(self, **guards: float) -> None:
        """Set any level of [guards], or gain_limit_db."""
        settings.write_keys(self, settings.GUARD_KEYS, guards)

    def set_rollback(self, enabled: bool) -> None:
        """Whether divergence rolls back, as it does after reset."""
        self.write("ROLLBACK_ENABLE", control.register_of(self, "ROLLBACK_ENABLE").reset if enabled else 0)

    def write_coefficients(self, words: ArrayLike, *, bank: int | None = None) -> None:
        """Freeze, put register words [coefficient, (I, Q)] to use all at once, and leave bypass.

        They go into `bank`, or by default into all. Words [bank, coefficient, (I, Q)] give each its own.
        """
        banking.write_coefficients(self, words, bank)
        self.set_bypass(False)

    def load_coefficients(self, path: FilePath) -> None:
        """As `write_coefficients`, from a coefficients.json with one set or with every bank."""
        self.write_coefficients(self.config.coefficient_words(read_banks(self.config, path)))

    def read_coefficients(self, *, bank: int | None = 0) -> Words:
        """Register words [coefficient, (I, Q)] of `bank`, or with None [bank, coefficient, (I, Q)].

        Adaptation pauses, so that all are of one moment.
        """
        return banking.read_coefficients(self, bank)

    def set_beams(self, weights: ArrayLike, banks: ArrayLike | None = None) -> None:
        """Each beam's complex weights [beam, PA], as the phase shifters apply them, and its bank.

        A bank of None or -1 is a beam not to learn from, as are the beams beyond the last row. By default
        the banks are the config's. Adaptation pauses meanwhile.
        """
        banking.set_beams(self, weights, banks)

    def set_beam_settle(self, beats: int) -> None:
        """For how many output beats after a change of beam nothing is learnt."""
        banking.need_beams(self.config)
        self.write("BEAM_SETTLE", beats)

    def set_delay(self, samples: ArrayLike) -> float:
        """One delay, or one for each PA. Returns the mean of what the core can correct.

        Without an interpolator that is the nearest whole delay, and without a tracker all PAs get the mean.
        """
        control.need_adaptation(self.config)
        alignment.checked_delays(self.config, samples)
        with control.paused(self):
            return float(alignment.write_delays(self, samples).mean())

    def set_gains(self, gains: ArrayLike) -> None:
        """What multiplies each PA's feedback."""
        alignment.set_gains(self, gains)

    def set_receiver_faults(self, offset: ArrayLike = 0, image: ArrayLike = 0) -> None:
        """Undo receivers that give y + image conj(y) + offset for y. `offset` is in units of full scale."""
        alignment.write_receiver_faults(self, offset, image)

    def set_receiver_response(self, frequencies: ArrayLike, response: ArrayLike) -> float:
        """Have the equaliser undo a response: complex gains at `frequencies`, in hertz from the centre.

        It is one row for all receivers, or one for each. Its delay and mean gain do not matter. Returns the
        error that is left in the carriers, in percent, and warns above 0.5. Calibrate afterwards.
        """
        return equaliser.write_responses(self, equaliser.from_arrays(frequencies, response))

    def load_receiver_response(self, paths: FilePath | Sequence[FilePath], centre: float) -> float:
        """The same from S21 of a Touchstone file, or of one for each receiver, around `centre` in hertz."""
        files = [paths] if isinstance(paths, str | os.PathLike) else paths
        return equaliser.write_responses(self, [equaliser.from_touchstone(file, centre) for file in files])

    def set_slack(self, beats: int) -> None:
        """How many beats feedback may run late before it counts as lost: 1 for a free-running ADC."""
        settings.write_keys(self, ("feedback.slack",), {"slack": beats})

    def capture(self, amplifier: int = 0, *, wait_for_signal: bool = False) -> tuple[Complexes, Complexes]:
        """What a PA was sent, and its raw feedback DELAY (in whole beats) later; in units of full scale.

        With `wait_for_signal`, it captures again until no pause of the transmitter falls in.
        """
        control.need_adaptation(self.config)
        if not 0 <= amplifier < (count := self.config.structure.total_amplifiers):
            raise InputError(f"amplifier: {amplifier} is not within 0 to {count - 1}")
        if (captured := capture(self, amplifier, wait_for_signal)) is None:
            raise CheckError(f"PA {amplifier} is sent silence, or bursts shorter than a capture")
        return captured

    def calibrate(
        self,
        weights: ArrayLike | None = None,
        gain: complex | None = None,
        equalise: bool = False,
        max_delay: int = acquiring.USUAL_SEARCH,
    ) -> Calibration:
        """Measure and set the loop delay and the feedback gains, while a modulated signal is sent.

        By default each PA keeps its own gain and phase. With beamforming `weights` or a `gain`, all are
        trained to G w, where G is by default their mean; `equalise` then leaves out the differences within
        an RF chain, which no predistorter can remove. A core that acquires searches by itself, unless
        `max_delay` asks for more. It warns of each PA that it cannot lock, and fails only if none locks.
        Otherwise the driver searches, and a failure changes nothing.
        """
        control.need_adaptation(self.config)
        return acquiring.calibrate(self, weights, gain, equalise, max_delay)

    def set_peak_level(self, level: float) -> None:
        """The magnitude, in units of full scale, that crest factor reduction brings peaks down to."""
        frontend.need_cfr(self.config)
        settings.write_keys(self, ("frontend.peak_level",), {"peak_level": level})

    def set_cfr_bypass(self, bypass: bool) -> None:
        """Leave the peaks as they are, or reduce them. The latency stays the same."""
        frontend.need_cfr(self.config)
        control.set_control(self, cfr_bypass=bypass)

    def set_carriers(self, centres: ArrayLike, bandwidth: ArrayLike | None = None) -> None:
        """Compute and load the pulse that cancels peaks, for carriers at `centres`, with no glitch.

        `bandwidth` is one NR channel or one for each, by default the config's; for a core that was not made
        for NR it is the occupied band. Both are in hertz, or without signal.sample_rate shares of it.
        """
        frontend.set_carriers(self, centres, bandwidth)

    def set_interrupts(self, flags: Iterable[str]) -> None:
        """irq is high while one of these flags is set. Their names are those of `status().flags`."""
        names = [flags] if isinstance(flags, str) else list(flags)
        known = [flag.name for flag in self.registers["FLAGS"].fields]
        if unknown := [name for name in names if name not in known]:
            raise InputError(f"flags: this core has no flag {unknown[0]}; it has {', '.join(known)}")
        control.set_fields(self, "IRQ_ENABLE", **dict.fromkeys(names, 1))

    def clear_flags(self) -> None:
        """Clear all sticky flags."""
        self.write("FLAGS", sum(flag.mask for flag in self.registers["FLAGS"].fields))

    def status(self) -> Status:
        """Modes, flags, counters and each PA's state."""
        return read_status(self)
