"""Which beams should share a bank, and how linear the array then is: least squares in floating point."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from dpdhw.engines.drive import on_air, probe_signal
from dpdhw.errors import InputError
from dpdhw.fixed import Complexes
from dpdhw.progress import progress
from dpdhw.radio.beams import BeamFigures, figures_of_beam
from dpdhw.radio.recording import Recording
from dpdhw.reference.least_squares import condense, solve_condensed
from dpdhw.reference.metrics import linear_gain, segment_for
from dpdhw.reference.predistorter import predistort
from dpdhw.reference.signals import Stream
from dpdhw.reference.transmitter import Transmitter
from dpdhw.signals.making import make_signal
from dpdhw.spec.config import Config

_LEAST_SAMPLES, _SEGMENTS = 8192, 4
_ITERATIONS = 3  # of indirect learning, for each beam alone


@dataclass(frozen=True, eq=False)
class Sharing:
    """`table` has each beam's bank, and `coefficients` [bank, coefficient] are in units of full scale."""

    table: NDArray[np.int64]
    coefficients: Complexes
    figures: BeamFigures

    @property
    def banks(self) -> int:
        return len(self.coefficients)


class BankStudy:
    """The beams of a config on its simulated array. As in the core, a PA has one target gain for all."""

    def __init__(self, config: Config) -> None:
        if not config.channels.fits():
            raise InputError("the adjacent channels lie beyond the sample rate, so banks cannot be judged")
        self._config, self._scale = config, config.hardware.full_scale
        self._radios = [Transmitter(config, beam=beam) for beam in range(config.beams.count)]
        length = max(_LEAST_SAMPLES, _SEGMENTS * segment_for(config.channels))
        self._signal = make_signal(config, length, stream=Stream.SCORING)
        self._unseen = on_air(config, self._signal)[:, :length] / self._scale
        self._samples = probe_signal(config, length) / self._scale

        plain, inputs = (
            self._drive(config.pass_through(), self._samples),
            self._samples[self._radios[0].inputs],
        )
        self._gains = np.mean(
            [linear_gain(self._amplified(radio, plain), inputs) for radio in self._radios], 0
        )
        with progress(len(self._radios), "beams") as bar:
            condensed = []
            for radio in self._radios:
                condensed.append(self._learnt_alone(radio))
                bar.update()
        self._condensed = np.array(condensed)
        self._tree = self._similarity()

    def _drive(self, coefficients: Complexes, samples: Complexes) -> Complexes:
        return predistort(self._config.structure, self._config.basis.terms, coefficients, samples)

    def _amplified(self, radio: Transmitter, drive: Complexes) -> Complexes:
        return radio.amplify(drive * self._scale) / self._scale

    def _learnt_alone(self, radio: Transmitter) -> Complexes:
        """The beam's equations, as `condense` gives them, near its own best coefficients."""
        config, coefficients = self._config, self._config.pass_through()
        for _ in range(_ITERATIONS):
            drive = self._drive(coefficients, self._samples)
            feedback = self._amplified(radio, drive) / self._gains[:, None]
            condensed = condense(config.basis.terms, drive[radio.chains], feedback)
            coefficients = solve_condensed(config.structure, condensed)
        return condensed

    def _similarity(self) -> NDArray[np.float64]:
        """Beams are as far apart as the drives that their own coefficients would give."""
        from scipy.cluster.hierarchy import linkage

        structure, terms = self._config.structure, self._condensed[0, :, :, :-1]
        own = np.array([solve_condensed(structure, each)[structure.paths()] for each in self._condensed])
        drives = np.einsum("prt,bpt->bpr", terms, own).reshape(len(own), -1)
        return np.asarray(linkage(np.c_[drives.real, drives.imag], "complete"))

    def table(self, banks: int) -> NDArray[np.int64]:
        """Each beam's bank, such that the beams within a bank are most alike."""
        from scipy.cluster.hierarchy import cut_tree

        return np.asarray(cut_tree(self._tree, banks)[:, 0], dtype=np.int64)

    def _figures(self, coefficients: Iterable[Complexes]) -> BeamFigures:
        rows, length = [], self._unseen.shape[1]
        on, beam = np.ones(length, np.bool_), np.zeros(length, np.int64)
        for radio, own in zip(self._radios, coefficients, strict=True):
            drive = self._drive(own, self._unseen)
            antennas = radio.radiate(drive * self._scale) / self._scale
            recording = Recording(self._unseen, drive, antennas, on=on, beam=beam, antennas=antennas)
            rows.append(figures_of_beam(recording, self._signal, 0, np.ravel(radio.antenna_weights)))
        return BeamFigures(*np.transpose(rows))

    def unpredistorted(self) -> BeamFigures:
        return self._figures([self._config.pass_through()] * len(self._radios))

    def sharing(self, table: NDArray[np.int64]) -> Sharing:
        """Each bank is fitted to all its beams, and judged on a signal that the fit did not see."""
        banks = [np.concatenate(self._condensed[table == bank], axis=1) for bank in range(table.max() + 1)]
        coefficients = np.array([solve_condensed(self._config.structure, each) for each in banks])
        return Sharing(table, coefficients, self._figures(coefficients[table]))
