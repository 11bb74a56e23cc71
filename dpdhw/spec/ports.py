"""The ports of the core's top module, for the hardware, the delivered files and the benches alike."""

from dataclasses import dataclass

from dpdhw.spec.clocks import STREAM_CLOCK, Clock, bus_clock, core_clocks
from dpdhw.spec.config import Config
from dpdhw.spec.registers.layout import WORD_BITS
from dpdhw.spec.registers.map import register_map
from dpdhw.spec.streams import StreamFormat, feedback_stream, input_stream, output_stream


@dataclass(frozen=True)
class Port:
    name: str
    direction: str  # "input" or "output"
    bits: int
    clock: Clock = STREAM_CLOCK

    @property
    def is_input(self) -> bool:
        return self.direction == "input"

    @property
    def range(self) -> str:
        return f"[{self.bits - 1}:0]" if self.bits > 1 else ""


def axi_lite_signals(address_bits: int) -> list[Port]:
    """As the slave sees them, without a prefix."""

    def request(channel: str, **payload: int) -> list[Port]:
        ports = [Port(channel + name, "input", bits) for name, bits in (payload | {"valid": 1}).items()]
        return [*ports, Port(f"{channel}ready", "output", 1)]

    def response(channel: str, **payload: int) -> list[Port]:
        ports = [Port(channel + name, "output", bits) for name, bits in (payload | {"valid": 1}).items()]
        return [*ports, Port(f"{channel}ready", "input", 1)]

    return [
        *request("aw", addr=address_bits, prot=3),
        *request("w", data=WORD_BITS, strb=WORD_BITS // 8),
        *response("b", resp=2),
        *request("ar", addr=address_bits, prot=3),
        *response("r", data=WORD_BITS, resp=2),
    ]


def _stream_ports(stream: StreamFormat) -> list[Port]:
    forward, backward = ("input", "output") if stream.port.startswith("s_") else ("output", "input")
    signals = (
        ("tdata", forward, stream.width),
        ("tuser", forward, stream.sideband_bits),
        ("tvalid", forward, 1),
        ("tready", backward, 1),
    )
    return [Port(f"{stream.port}_{name}", way, bits, stream.clock) for name, way, bits in signals if bits]


def core_ports(config: Config) -> list[Port]:
    """In the order of the Verilog."""
    ports = [Port(name, "input", 1, clock) for clock in core_clocks(config) for name in vars(clock).values()]
    ports += _stream_ports(input_stream(config)) + _stream_ports(output_stream(config))
    if config.has_update_core:
        ports += _stream_ports(feedback_stream(config))
        if config.feedback.receivers == "switched":
            select_bits = max(1, (config.structure.total_amplifiers - 1).bit_length())
            ports.append(Port("fb_select", "output", select_bits))
    clock, bus = bus_clock(config), axi_lite_signals(register_map(config).address_bits)
    ports += [Port(f"s_axi_{port.name}", port.direction, port.bits, clock) for port in bus]
    return [*ports, Port("irq", "output", 1, clock)]
