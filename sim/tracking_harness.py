"""The feedback path's Verilog alone, in an open loop, fast enough for thousands of observations."""

import re
from functools import cache

import numpy as np
from amaranth.hdl import Value

from dpdhw.cosim.core.feedback_check import FeedbackCheck, Streams, Window
from dpdhw.cosim.core.feedback_events import FeedbackWritten, Origin, Seed, unpacked_advice
from dpdhw.export.verilog import to_verilog
from dpdhw.hdl.feedback.path import FeedbackPath
from dpdhw.model.feedback.observation import Modes
from dpdhw.model.feedback.path import FeedbackModel
from dpdhw.native.library import NativeModel, build_library
from dpdhw.reference.signals import multicarrier
from dpdhw.spec.registers.feedback import SKIP_FLAGS, feedback_group
from dpdhw.spec.registers.map import register_map
from dpdhw.spec.snapshots import SnapshotPlan

PERIOD = 4096
LAGS = {"input": 0, "output": 7, "feedback": 12}  # in cycles; every fifth cycle of each stream is idle
SOURCE = """
static void poke(Vtop& top, int port, int64_t value) { switch (port) { %(pokes)s } }
static int64_t peek(Vtop& top, int port) { switch (port) { %(peeks)s } return 0; }
extern "C" {
Simulation* create() { return new Simulation; }
void destroy(Simulation* s) { delete s; }
void put(Simulation* s, int64_t port, int64_t value) { poke(s->top, port, value); }
int64_t get(Simulation* s, int64_t port) { s->settle(s->top.clk); return peek(s->top, port); }
void play(Simulation* s, int64_t cycles, const int64_t* rows, int64_t* logged, int64_t count, int64_t* log) {
    Vtop& top = s->top;
    for (int64_t n = 0; n < cycles; ++n) {
        %(streams)s
        top.observation_ready = s->cycles %% 700 > 300;
        s->settle(top.clk);
        for (int k = 0; k < count; ++k) *log++ = peek(top, logged[k]);
        for (int k = 0; k < 4; ++k) *log++ = get_signed(top.observation_payload, k * %(bits)d, %(bits)d);
        *log++ = get_field(top.observation_payload, 4 * %(bits)d, 2);
        s->edge(top.clk);
    }
}
}
"""


@cache
def traffic(band, seed):
    return multicarrier(PERIOD, seed=seed, bandwidth=band)


class PathBench:
    """Stands for the supervisor, the bus, acquisition and the update core. `radio` is what the PAs do."""

    def __init__(self, config):
        self.config, self.plan, self._group = config, SnapshotPlan(config), feedback_group(config)
        self._lanes, self._format = config.hardware.samples_per_clock, config.hardware.sample_format
        self._switched = config.feedback.receivers == "switched"
        self.registers, self.polls = register_map(config), 0
        self._build()
        self.radio = {
            "level": 1,
            "drive": 1,
            "gain": 1,
            "delay": 20.0,
            "noise": 1e-3,
            "offset": 0,
            "band": 0.2,
        }
        self.cycle, self.events, self._logs, self._samples = 0, [], [], {name: [] for name in LAGS}
        for register in self._group.registers:
            if register.access == "rw" and not register.is_array:
                self.put(f"registers_{register.name}_fields", register.reset)
        self.put("observing_flush", 1)
        if self.plan.has_tracker:
            self.put("transmitting", 1)
        self.put("rst", 1)
        self._simulation.call("play", 1, np.zeros(4096, np.int64), self._logged, 0, np.zeros(5, np.int64))
        self.put("rst", 0)
        self.play(16 + config.structure.total_amplifiers)

    def _build(self):
        config, path = self.config, FeedbackPath(self.config)
        ports = {"_".join(map(str, name)): Value.cast(port) for name, _, port in path.signature.flatten(path)}
        self._ports = ["rst", *(name for name, port in ports.items() if 0 < len(port) <= 64)]
        self._flags = [flag.name for flag in self._group.flags]
        self._columns = ["observation_valid", "observation_ready", "select", "registers_flags"]
        self._columns += [name for name in ports if name.startswith(("verdict_", "origin_", "made"))]
        self._logged = np.array([self._ports.index(name) for name in self._columns])
        structure, bits, streams = config.structure, self._format.bits, ""
        for name, channels in zip(
            LAGS, (structure.inputs, structure.rf_outputs, structure.total_amplifiers), strict=True
        ):
            words = 2 * self._lanes * channels
            chosen = f"{2 * self._lanes}, rows + {2 * self._lanes} * top.select"
            source = chosen if name == "feedback" and self._switched else f"{words}, rows"
            streams += f"top.{name}_valid = *rows++; set_words(top.{name}_payload, {bits}, {source});"
            streams += f"rows += {words};"
        source = SOURCE % {
            "pokes": "".join(f"case {n}: top.{name} = value; break;" for n, name in enumerate(self._ports)),
            "peeks": "".join(f"case {n}: return top.{name};" for n, name in enumerate(self._ports)),
            "streams": streams,
            "bits": bits,
        }
        self._simulation = NativeModel(
            build_library(to_verilog(path, "path"), "path", source, optimisation=0)
        )

    def put(self, port, value):
        self._simulation.call("put", self._ports.index(port), int(value))

    def get(self, port):
        return self._simulation.call("get", self._ports.index(port))

    def _periods(self):
        """One period of each stream, as [channel, time, 2]. The drive expands, and the PAs nearly undo it."""
        radio, structure = self.radio, self.config.structure
        s = radio["level"] * np.array([traffic(radio["band"], n) for n in range(structure.inputs)])
        fed = s[[structure.input_of(pa) for pa in range(structure.total_amplifiers)]]
        x = radio["drive"] * fed * (1 + (0.5 - 0.7j) * np.abs(fed) ** 2) + 0.03 * np.roll(fed, 1, axis=1)
        delays = np.exp(-2j * np.pi * np.fft.fftfreq(PERIOD) * np.reshape(radio["delay"], (-1, 1)))
        y = np.fft.ifft(np.fft.fft(fed * (1 - 0.03 * np.abs(fed))) * delays) * np.reshape(
            radio["gain"], (-1, 1)
        )
        noise = np.random.default_rng(self.cycle).normal(size=(*y.shape, 2)) @ [1, 1j]
        y += radio["offset"] + noise * np.reshape(radio["noise"], (-1, 1))
        return [self._format.quantise(each) for each in (s, x[:: structure.shares[0]], y)]

    def play(self, cycles, **radio):
        if radio or not self.cycle:
            self.radio |= radio
            self._period = self._periods()
        rows, beats = [], {}
        for (name, lag), samples in zip(LAGS.items(), self._period, strict=True):
            time = self.cycle + np.arange(cycles) - lag
            valid = (time >= 0) & (time % 5 != 4)
            places = ((time - time // 5)[:, None] * self._lanes + np.arange(self._lanes)) % PERIOD
            rows += [valid[:, None], samples[:, places].swapaxes(0, 1).reshape(cycles, -1)]
            beats[name] = valid, samples[:, places[valid]]
        log = np.zeros((cycles, len(self._columns) + 5), np.int64)
        table = np.ascontiguousarray(np.hstack(rows), np.int64)
        self._simulation.call("play", cycles, table, self._logged, len(self._columns), log)
        self._note(dict(zip(self._columns, log.T, strict=False)), beats)
        self._logs.append(log)
        self.cycle += cycles

    def _note(self, log, beats):
        for name, (valid, samples) in beats.items():
            if name == "feedback" and self._switched:
                samples = samples[log["select"][valid], np.arange(valid.sum())][None]
            self._samples[name].append(samples.reshape(len(samples), -1, 2))
        if self.plan.has_tracker:
            names = (
                "verdict_amplifier",
                "origin_start",
                "verdict_advice",
                *(f"origin_{name}" for name in Modes._fields),
            )
            rows = np.column_stack([log[name] for name in names])[log["verdict_valid"] == 1]
            self.events += [
                Origin(pa, start, Modes(*map(bool, modes)), unpacked_advice(advice))
                for pa, start, advice, *modes in rows.tolist()
            ]

    def until(self, port, step=1):
        for _ in range(2000):
            if self.get(port):
                return
            self.play(step)
        raise AssertionError(f"{port} stays low")

    def run(self, rounds, adapt=True, **radio):
        """About so many observations of each PA."""
        for port, value in (("adapt", adapt), ("run", 1), ("flush", 0)):
            self.put(f"observing_{port}", value)
        self.play(rounds * 350 * self.config.structure.total_amplifiers, **radio)

    def freeze(self):
        for port, value in (("adapt", 0), ("run", 0), ("flush", 1)):
            self.put(f"observing_{port}", value)
        self.play(20)
        self.until("observing_resting", 50)

    def pulse(self, port, value=1):
        self.put(port, value)
        self.play(1)
        self.put(port, 0)

    def _register(self, name):
        return next(register for register in self._group.registers if register.name == name)

    def _address(self, name, index):
        if self._register(name).is_array:
            for each in {name, re.sub("_I$", "_Q", name)}:
                self.put(f"registers_{each}_index", index)
        self.play(6)

    def write(self, name, value, index=0):
        register, port = self._register(name), f"registers_{name}"
        word = value & register.fields[0].mask
        self._address(name, index)
        if register.is_array:
            self.put(f"{port}_data", word)
        self.pulse(f"{port}_written")
        if not register.is_array:
            self.put(f"{port}_fields", word)
        self.events.append(FeedbackWritten(name, value, index))

    def read(self, name, index=0):
        self._address(name, index)
        return self._register(name).fields[0].extract(self.get(f"registers_{name}_fields"))

    def seed(self, amplifier, delay, anew=False):
        values = {
            "valid": 1,
            "amplifier": amplifier,
            "lost": delay is None,
            "delay": delay or 0,
            "anew": anew,
        }
        for name, value in values.items():
            self.put(f"seed_{name}", value)
        self.until("seed_ready")
        self.pulse("seed_valid")
        self.events.append(Seed(amplifier, delay, anew))

    def samples(self, name):
        return np.concatenate(self._samples[name], axis=1)

    def check(self):
        """Freezes, and holds all that came out to the model. Returns each verdict's PA and `Observed`."""
        self.freeze()
        rows, model = np.concatenate(self._logs), FeedbackModel(self.config)
        log, time = dict(zip(self._columns, rows.T, strict=False)), np.arange(len(rows)) - LAGS["feedback"]
        selected = log["select"][(time >= 0) & (time % 5 != 4)] if self._switched else []
        check = FeedbackCheck(self.config, model, Streams(*map(self.samples, LAGS), selected))
        for event in self.events:
            check.take(event)
        beats = rows[log["observation_valid"] & log["observation_ready"] == 1, -5:]
        windows, order = beats.reshape(-1, self.config.basis.window, 5), np.ravel(self.plan.rounds)
        seen, skips = [], 0
        for number, (made, window) in enumerate(zip(np.flatnonzero(log["made"]), windows, strict=True)):
            pa, void = int(order[number % len(order)]), not log["verdict_valid"][made]
            assert (window[:, 4] & 1).tolist() == [0] * (len(window) - 1) + [1]
            cause = next(
                (flag.name for n, flag in enumerate(SKIP_FLAGS) if log["verdict_cause"][made] == 1 << n), None
            )
            verdict, skip = (cause, bool(log["verdict_settled"][made])), bool(window[-1, 4] >> 1)
            found = check.check([pa], [Window(window[:, :2], window[-1, 2:4], skip, void, 0, verdict)])
            assert isinstance(found, dict), f"observation {number}: {found}"
            raised = [name for n, name in enumerate(self._flags) if log["registers_flags"][made] >> n & 1]
            assert raised == [each.flag for each in found.values() if each.flag]
            assert skip or not void
            seen += found.items()
            skips += not void and not verdict[1] and log["origin_adapt"][made]
        assert self.read("SKIP_COUNT") == skips
        assert {key: self.read(*key) for key in model.registers} == model.registers
        return seen
