"""The facts about one core that its header, datasheet and testbench share."""

from dataclasses import dataclass
from typing import Any, get_args

from dpdhw.export.memories import declared_memory_bits
from dpdhw.fixed import Format
from dpdhw.spec.basis import CONJUGATE, DC, Term
from dpdhw.spec.config import Config
from dpdhw.spec.dsp_cost import core_dsps, datapath_dsps, feedback_dsps, update_dsps
from dpdhw.spec.frontend.plan import frontend_delay
from dpdhw.spec.hardware import Family
from dpdhw.spec.registers.layout import WORD_BITS, Register, RegisterMap
from dpdhw.spec.snapshots import SnapshotPlan
from dpdhw.spec.streams import StreamFormat, feedback_stream, input_stream, output_stream


@dataclass(frozen=True)
class TermCoefficients:
    """PA l of a subarray uses that subarray's coefficient `first_index + l // sharers`."""

    term: Term
    format: Format
    first_index: int
    sharers: int

    @property
    def is_of_modulator(self) -> bool:
        return self.term in (CONJUGATE, DC)

    @property
    def formula(self) -> str:
        def sample(delay: int) -> str:
            return f"s(n{-delay:+d})" if delay else "s(n)"

        if self.is_of_modulator:
            return "1" if self.term == DC else "the conjugate of s(n)"
        power, delay, envelope_delay = self.term.power, self.term.delay, self.term.envelope_delay
        envelope = f" |{sample(envelope_delay)}|" if power else ""
        return sample(delay) + envelope + (f"^{power}" if power > 1 else "")


def term_coefficients(config: Config) -> list[TermCoefficients]:
    structure = config.structure
    columns = (
        config.basis.terms,
        config.coefficient_formats,
        structure.paths()[0].tolist(),
        structure.term_shares,
    )
    return [TermCoefficients(*row) for row in zip(*columns, strict=True)]


def streams(config: Config) -> list[tuple[StreamFormat, str]]:
    """Each stream, and what one of its channels carries."""
    result = [(input_stream(config), "an input signal"), (output_stream(config), "an RF output")]
    if config.has_update_core:
        switched = config.feedback.receivers == "switched"
        result.append((feedback_stream(config), "the selected PA's output" if switched else "a PA's output"))
    return result


def needed_clock_mhz(config: Config) -> float | None:
    """The slowest `aclk` that carries signal.sample_rate."""
    rate = config.signal.sample_rate
    return rate and rate / config.hardware.samples_per_clock / 1e6


def duration(seconds: float) -> str:
    scale, unit = (1e9, "ns") if seconds < 1e-6 else (1e6, "µs") if seconds < 1e-3 else (1e3, "ms")
    return f"{float(f'{seconds * scale:.3g}'):g} {unit}"


def _dsps_by_part(config: Config, family: Family) -> dict[str, int]:
    parts = {
        "Predistorter": datapath_dsps(config, family),
        "Update core": update_dsps(config, family),
        "Feedback and guards": feedback_dsps(config, family),
    }
    whole = core_dsps(config, family)
    return {"Front end": whole - sum(parts.values()), **parts, "Whole core": whole}


def datasheet_facts(config: Config, clock_mhz: float, verilog: str | None) -> dict[str, Any]:
    """What only the datasheet says. Its times are at the signal's rate, if the config states one."""
    needed = needed_clock_mhz(config)
    by_family = {family: _dsps_by_part(config, family) for family in get_args(Family)}
    target = by_family[config.hardware.target]
    return {
        "families": list(by_family),
        "dsps": {part: [each[part] for each in by_family.values()] for part in target if target[part]},
        "memory_bits": verilog and declared_memory_bits(verilog, config.name),
        "needed_mhz": needed,
        "timed_mhz": needed or clock_mhz,
        "lasting": lambda cycles: duration(cycles / (needed or clock_mhz) / 1e6),
        "interpolator_taps": SnapshotPlan(config).interpolator_taps,
        "has_tracker": SnapshotPlan(config).has_tracker,
        "frontend_delay": frontend_delay(config),
    }


def has_one_reset(register: Register) -> bool:
    """The entries of coefficients and tables reset to values of their own, and a capture to none."""
    return (
        not register.name.startswith(("COEFFICIENT_", "CAPTURE_", "BEAM_", "EQUALISER_"))
        or not register.is_array
    )


def register_table(config: Config, registers: RegisterMap) -> dict[str, Any]:
    """The content of <name>_registers.json."""
    return {
        "format": 1,
        "name": config.name,
        "address_bits": registers.address_bits,
        "word_bits": WORD_BITS,
        "registers": [_register_entry(register) for register in registers],
        "terms": [
            {
                "term": row.term.as_list(),
                "fraction_bits": row.format.fraction,
                "first_index": row.first_index,
                "sharers": row.sharers,
            }
            for row in term_coefficients(config)
        ],
    }


def _register_entry(register: Register) -> dict[str, Any]:
    known = has_one_reset(register)
    return {
        "name": register.name,
        "offset": register.offset,
        "count": register.count,
        "stride": register.stride,
        "access": register.access,
        "reset": register.reset if known else None,
        "description": register.text,
        "fields": [
            {
                "name": field.name,
                "lsb": field.lsb,
                "bits": field.bits,
                "signed": field.signed,
                "reset": field.reset if known else None,
                "description": field.text,
            }
            for field in register.fields
        ],
    }
