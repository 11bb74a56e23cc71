"""Reads and writes the coefficients of each bank, and the beams' tables."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes, Words
from dpdhw.host.alignment import read_pairs, write_entries, write_pairs
from dpdhw.host.control import Core, command, freeze, paused
from dpdhw.spec.beams import NO_LEARNING, weights_problem
from dpdhw.spec.config import Config
from dpdhw.spec.registers.beams import bank_words, gain_entries, gain_words
from dpdhw.spec.registers.layout import Register


def need_beams(config: Config) -> None:
    if not config.beams.present:
        raise InputError(
            f"the core {config.name} was generated without beams.count; for one beam, use calibrate"
        )


def _chosen(config: Config, bank: int | None) -> list[int]:
    banks = range(config.beams.banks)
    if bank is not None and bank not in banks:
        raise InputError(f"bank: {bank} is not within 0 to {banks[-1]}")
    return list(banks) if bank is None else [int(bank)]


def check_bank_word(config: Config, register: Register, word: int) -> None:
    """The core refuses a bank that it lacks, in BEAM_BANK and in COEFFICIENT_BANK."""
    if config.beams.banks > 1:
        _chosen(config, register.fields[0].extract(word))


def _show(core: Core, bank: int) -> None:
    if "COEFFICIENT_BANK" in core.registers:
        core.write("COEFFICIENT_BANK", bank)


def read_coefficients(core: Core, bank: int | None) -> Words:
    banks, sets = _chosen(core.config, bank), []
    with paused(core):
        for each in banks:
            _show(core, each)
            sets.append(read_pairs(core, "COEFFICIENT"))
    return np.array(sets) if bank is None else sets[0]


def write_coefficients(core: Core, words: ArrayLike, bank: int | None) -> None:
    """All are checked before any is written, and one commit puts them to use."""
    banks, words = _chosen(core.config, bank), np.asarray(words)
    shape = (len(banks), core.config.structure.coefficient_count, 2)
    if words.shape not in (shape, shape[1:]) or words.dtype.kind not in "iu":
        raise InputError(
            f"words: expected integers in the shape {shape[1:]}, as Config.coefficient_words gives"
            + f", or {shape} for every bank" * (len(banks) > 1)
        )
    for word in (words.min(), words.max()):
        core.registers["COEFFICIENT_I"].encode(value=word)
    freeze(core)
    for each, pairs in zip(banks, np.broadcast_to(words, shape), strict=True):
        _show(core, each)
        write_pairs(core, "COEFFICIENT", pairs)
    command(core, "commit")


def _checked_weights(config: Config, weights: ArrayLike) -> Complexes:
    beams, amplifiers = config.beams.count, config.structure.total_amplifiers
    try:
        table = np.asarray(weights, dtype=np.complex128)
    except (TypeError, ValueError):
        table = np.zeros(0, complex)
    if table.shape[1:] != (amplifiers,) or not 1 <= len(table) <= beams:
        raise InputError(
            f"weights: expected a row of {amplifiers} complex numbers for each of up to {beams} beams"
        )
    if problem := weights_problem(table):
        raise InputError(f"weights: {problem}")
    return table


def _checked_banks(config: Config, banks: ArrayLike | None, beams: int) -> NDArray[np.int64]:
    if banks is None:
        return config.beams.built_in_banks[:beams]
    given = np.asarray(banks, dtype=object)
    entries = [NO_LEARNING if bank is None else bank for bank in given.ravel()]
    if given.shape != (beams,) or any(bank not in range(NO_LEARNING, config.beams.banks) for bank in entries):
        raise InputError(
            f"banks: expected for each of the {beams} beams a bank from 0 to {config.beams.banks - 1}, "
            f"or None or {NO_LEARNING} for one not to learn from"
        )
    return np.array(entries, dtype=np.int64)


def set_beams(core: Core, weights: ArrayLike, banks: ArrayLike | None) -> None:
    config = core.config
    need_beams(config)
    table = _checked_weights(config, weights)
    chosen = np.full(config.beams.count, NO_LEARNING)
    chosen[: len(table)] = _checked_banks(config, banks, len(table))
    entries = gain_entries(config).numbers[: len(table)].ravel().tolist()
    with paused(core):
        write_entries(core, "BEAM_GAIN", entries, gain_words(table).reshape(-1, 2))
        for beam, word in enumerate(bank_words(chosen)):
            core.write("BEAM_BANK", word, beam)
