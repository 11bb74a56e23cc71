import shutil
import subprocess

import pytest
from amaranth.hdl import Module
from amaranth.lib import wiring
from amaranth.lib.wiring import In, Out

from dpdhw.commands.cosim import cosim
from dpdhw.cosim import collisions
from dpdhw.cosim.collisions import with_collision_noise
from dpdhw.export.verilog import to_verilog
from dpdhw.hdl.lib.ram import Ram
from sim.cores import PLAIN, verilog_of
from sim.faults import planted

WORD = 0x12_3456_789A


class Store(wiring.Component):
    valid: In(2)
    written: In(2)
    address: In(2)
    word: Out(40)

    def __init__(self, **options):
        self.options = options
        super().__init__()

    def elaborate(self, platform):
        m = Module()
        ram = Ram(m, "words", 40, 4, **self.options)
        ram.write(self.valid, self.written, WORD)
        m.d.comb += self.word.eq(ram.read(self.address))
        return m


def reads(verilog, folder, accesses):
    """What word 1 reads as, once stored, beside each (valid, address) of the write port."""
    steps = "".join(f'valid = {valid}; written = {at}; #8 $display("%d", word);' for valid, at in accesses)
    bench = f"""module bench; reg clk = 0; reg [1:0] valid = 3, written = 1; wire [39:0] word;
      store store(.clk(clk), .valid(valid), .written(written), .address(2'd1), .word(word));
      always #1 clk = !clk; initial begin #8 {steps} $finish; end endmodule"""
    (folder / "bench.v").write_text(verilog + bench)
    subprocess.run(["iverilog", "-g2005", "bench.v"], cwd=folder, check=True)
    shown = subprocess.run(["vvp", "-n", "a.out"], cwd=folder, check=True, capture_output=True, text=True)
    return [int(word) for word in shown.stdout.split()[: len(accesses)]]


@pytest.mark.skipif(not shutil.which("iverilog"), reason="Icarus is not installed")
@pytest.mark.parametrize(
    ("options", "sound"),
    [({}, [1, 1, 0, 1]), ({"parts": 2}, [1, 1, 0, 0]), ({"collide": True}, [1, 1, 1, 1])],
    ids=["whole words", "in parts", "with a bypass"],
)
def test_only_a_read_of_the_word_that_is_being_written_gives_noise(options, sound, tmp_path):
    verilog, accesses = to_verilog(Store(**options), "store"), [(0, 1), (3, 2), (1, 1), (2, 1)]
    assert reads(verilog, tmp_path, accesses) == [WORD] * 4
    noisy = reads(with_collision_noise(verilog), tmp_path, accesses)
    assert [word == WORD for word in noisy] == sound


def test_every_ram_of_a_core_is_reached_or_else_there_is_a_warning(monkeypatch):
    verilog, warnings = verilog_of(PLAIN), []
    monkeypatch.setattr(collisions, "warn", warnings.append)
    noisy = with_collision_noise(verilog.replace("\n", "\r\n"))
    assert noisy.count("? {$random") >= verilog.count("(* no_rw_check") > 10 and not warnings
    with_collision_noise(planted(verilog, r"plain_queue\w+_fifo", r"<= storage\[", "<= ~storage["))
    assert len(warnings) == 1 and "unchecked in 1 of" in warnings[0]


def with_repeated_writes(verilog):
    """The output queue writes each word again a cycle later. No word changes, but reads collide."""
    return planted(
        verilog,
        r"plain_queue\w+_fifo",
        r"  assign r_data = ",
        """  reg again = 0;
  reg [15:0] at;
  reg [255:0] word;
  always @(posedge clk) begin
    {again, at, word} <= {w_port__en, 16'd0 | w_port__addr, 256'd0 | w_port__data};
    if (again)
      storage[at] <= word;
  end
\\g<0>""",
    )


def test_cosim_catches_a_planted_collision(tmp_path):
    (tmp_path / "core.v").write_text(with_repeated_writes(verilog_of(PLAIN)))
    result = cosim(PLAIN, tmp_path, verilog=tmp_path / "core.v", samples=2000)
    assert "of RF output" in result.first_mismatch
