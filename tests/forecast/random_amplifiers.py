"""Seeded random PAs, and captures of them. None is of the forward model's form.

Filters are analogue prototypes, echoes have fractional delays, and the bias and the heat move the point of
compression. Signals repeat, as on a generator.
"""

import numpy as np

from dpdhw.reference.signals import multicarrier

CURVES = ("saleh", "rapp", "class AB", "doherty")


def filtered(signal, response):
    return np.fft.ifft(np.fft.fft(signal) * response(np.fft.fftfreq(len(signal))))


def _turn(random):
    return np.exp(2j * np.pi * random.random())


def _curve(kind, random):
    """The complex gain at a magnitude from 0 to about 1."""
    compression = 10 ** (random.uniform(1, 3.5) / 20)
    phase, knee = np.radians(random.uniform(-25, 25)), random.uniform(0.3, 3)
    smoothness, depth = random.uniform(1.2, 3), random.uniform(0.4, 1)
    onset, peaking = random.uniform(0.08, 0.25), random.uniform(0.4, 0.6)

    def gain(r):
        turned = np.exp(1j * phase * (1 + knee) * r**2 / (1 + knee * r**2))
        if kind == "saleh":
            return turned / (1 + (compression - 1) * r**2)
        order = 2 * smoothness
        limited = turned / (1 + (compression**order - 1) * r**order) ** (1 / order)
        if kind == "class AB":
            return limited * (1 - 0.35 * depth * np.exp(-r / onset))
        if kind == "doherty":
            # The main amplifier sags, until the peaking one comes in.
            on = 1 / (1 + np.exp(-(r - peaking) / 0.06))
            return limited * (1 - 0.2 * depth * r**2 + depth * on * (0.1 + 0.1j * np.sign(phase)))
        return limited

    return gain


def _filter(random, width):
    """A band-pass off the carrier, a matching network's tilt, or a resonance in or beside the band."""
    kind = random.choice(["band-pass", "tilt", "resonance"])
    if kind == "band-pass":
        order, edge = random.integers(1, 5), width * random.uniform(1.8, 5)
        centre = edge * random.uniform(-0.25, 0.25)
        poles = np.exp(1j * np.pi * (np.arange(order) + (order + 1) / 2) / order)
        return kind, lambda f: np.prod(-poles / (1j * (f[:, None] - centre) / edge - poles), axis=1)
    if kind == "tilt":
        taps = [random.uniform(0.02, 0.1) * _turn(random) for _ in range(3)]
        delays = random.uniform(0.05, 0.8, 3) / width
        return kind, lambda f: 1 + np.exp(-2j * np.pi * np.outer(f, delays)) @ taps
    centre, half = width * random.uniform(-0.7, 0.7), width * random.uniform(0.04, 0.4)
    depth = random.uniform(0.02, 0.1) * _turn(random)
    return kind, lambda f: 1 - depth / (1 + 1j * (f - centre) / half)


def _echo(random):
    decibels, delay = random.uniform(-50, -24), np.exp(random.uniform(np.log(5), np.log(200)))
    tap = 10 ** (decibels / 20) * _turn(random)
    return f"echo {decibels:.0f} dB at {delay:.0f}", lambda f: 1 + tap * np.exp(-2j * np.pi * f * delay)


class RandomAmplifier:
    def __init__(self, seed):
        random = np.random.default_rng([24, seed])
        self.seed, self.width = seed, float(np.exp(random.uniform(np.log(0.06), np.log(0.24))))
        self.papr_db, self.snr_db = random.uniform(7, 10), random.uniform(40, 60)
        self.traits = [CURVES[seed % len(CURVES)]]
        self._gain, self._paths = _curve(self.traits[0], random), {"before": [], "after": []}
        for side, path in self._paths.items():
            for (name, response), chance in ((_filter(random, self.width), 0.6), (_echo(random), 0.5)):
                if random.random() < chance:
                    self.traits.append(f"{name} {side}")
                    path.append(response)
        self._resonance, self._quality = self.width * random.uniform(0.05, 1), random.uniform(0.5, 2.5)
        self._bias = random.uniform(0.02, 0.12) * (random.random() < 0.5)
        self._heat_samples = np.exp(random.uniform(np.log(30), np.log(3000)))
        self._heat = random.uniform(0.03, 0.25) * _turn(random) * (random.random() < 0.5)
        self.traits += ["bias"] * bool(self._bias) + ["thermal"] * bool(self._heat)
        self._delay, self._receiver = random.uniform(0, 100), 20 * _turn(random)

    def __call__(self, drive):
        for response in self._paths["before"]:
            drive = filtered(drive, response)
        magnitude = abs(drive)
        sag = self._bias * filtered(magnitude, self._supply).real
        heat = filtered(magnitude**2, lambda f: 1 / (1 + 2j * np.pi * f * self._heat_samples)).real
        output = drive * self._gain(magnitude / (1 - sag)) * (1 - 0.3 * sag) * np.exp(-self._heat * heat)
        for response in self._paths["after"]:
            output = filtered(output, response)
        return output

    def _supply(self, frequencies):
        s = 1j * frequencies / self._resonance
        return 1 / (1 + s / self._quality + s**2)

    def signal(self, length, part):
        samples = multicarrier(length, seed=(self.seed, part), papr_db=self.papr_db, bandwidth=self.width)
        return 0.9 * samples / abs(samples).max()

    def captured(self, drive):
        """With the loop's delay and gain, and the receiver's noise."""
        output = filtered(self(drive), lambda f: self._receiver * np.exp(-2j * np.pi * f * self._delay))
        noise = np.random.default_rng([25, self.seed]).normal(size=(len(drive), 2)) @ [1, 1j] / np.sqrt(2)
        return output + output.std() * 10 ** (-self.snr_db / 20) * noise
