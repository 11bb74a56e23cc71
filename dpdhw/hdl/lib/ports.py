"""Port shapes that the datapath, the update core and the top share."""

from collections.abc import Iterable
from typing import Any

from amaranth.hdl import Cat, Value, signed
from amaranth.lib import data, wiring
from amaranth.lib.wiring import In, Out

from dpdhw.spec.config import Config
from dpdhw.spec.ports import Port
from dpdhw.spec.streams import StreamFormat
from dpdhw.spec.update_settings import SETTING_BITS

UPDATE_SETTINGS = data.StructLayout(dict(SETTING_BITS))


def port_members(ports: Iterable[Port]) -> dict[str, wiring.Member]:
    return {port.name: (In if port.is_input else Out)(port.bits) for port in ports}


def complex_layout(bits: int) -> data.StructLayout:
    """I in the low half, Q in the high half."""
    return data.StructLayout({"re": signed(bits), "im": signed(bits)})


def index_bits(count: int) -> int:
    """At least one, because Verilog has no empty port."""
    return max(1, (count - 1).bit_length())


def beat_layout(stream: StreamFormat) -> data.ArrayLayout:
    """A stream's beat without its padding, as [channel][lane]."""
    return data.ArrayLayout(
        data.ArrayLayout(complex_layout(stream.sample_bits), stream.lanes), stream.channels
    )


def watched_stream(stream: StreamFormat) -> wiring.Signature:
    """A tap that cannot stall: `valid` marks the cycle of each beat's handshake."""
    return wiring.Signature({"valid": Out(1), "payload": Out(beat_layout(stream))})


def coefficient_write(config: Config) -> wiring.Signature:
    """A coefficient in each cycle of `valid`; `index` is Definition 1's, under its bank's bits."""
    return wiring.Signature(
        {
            "valid": Out(1),
            "index": Out(config.banked_coefficients.bits),
            "value": Out(complex_layout(config.hardware.coefficient_bits)),
        }
    )


def bank_field(config: Config) -> dict[str, int]:
    """The bits of a bank's number, under that name, if the core has several."""
    return {"bank": config.beams.bank_bits} if config.beams.banks > 1 else {}


def bank_port(config: Config) -> dict[str, wiring.Member]:
    return {name: Out(bits) for name, bits in bank_field(config).items()}


def with_bank(number: Value, port: Any) -> Value:
    """The number, under the bank of a port that has a `bank_port`."""
    return Cat(number, port.bank) if hasattr(port, "bank") else number


def observation_layout(config: Config) -> data.StructLayout:
    """One beat into the update core. `sent`, `skip` and `bank` count on a window's `last` beat only."""
    sample = complex_layout(config.hardware.sample_bits)
    return data.StructLayout({"feedback": sample, "sent": sample, "last": 1, "skip": 1} | bank_field(config))


def error_report(config: Config) -> wiring.Signature:
    """An observation's error before its update, with `hardware.update_bits` - 1 fraction bits."""
    return wiring.Signature(
        {
            "valid": Out(1),
            "amplifier": Out(index_bits(config.structure.total_amplifiers)),
            "value": Out(complex_layout(config.hardware.update_bits + 1)),
        }
        | bank_port(config)
    )


def tree_request(config: Config) -> wiring.Signature:
    """A pulse on `valid` names one tree of one bank."""
    tree = Out(index_bits(config.structure.trees))
    return wiring.Signature({"valid": Out(1), "tree": tree} | bank_port(config))
