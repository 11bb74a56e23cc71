"""Port shapes that the datapath, the update core and the top share."""

from collections.abc import Iterable

from amaranth.hdl import signed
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
    """One coefficient in each cycle that `valid` is high; `index` follows Definition 1."""
    return wiring.Signature(
        {
            "valid": Out(1),
            "index": Out(index_bits(config.structure.coefficient_count)),
            "value": Out(complex_layout(config.hardware.coefficient_bits)),
        }
    )


def observation_layout(config: Config) -> data.StructLayout:
    """One beat into the update core. `sent` and `skip` count on the `last` beat of a window only."""
    sample = complex_layout(config.hardware.sample_bits)
    return data.StructLayout({"feedback": sample, "sent": sample, "last": 1, "skip": 1})


def error_report(config: Config) -> wiring.Signature:
    """An observation's error before its update, with `hardware.update_bits` - 1 fraction bits."""
    return wiring.Signature(
        {
            "valid": Out(1),
            "amplifier": Out(index_bits(config.structure.total_amplifiers)),
            "value": Out(complex_layout(config.hardware.update_bits + 1)),
        }
    )
