"""coefficients.json: per-PA coefficients in the user's units, to and from the engines' vector."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dpdhw.errors import InputError
from dpdhw.fixed import Complexes, from_pairs, to_pairs
from dpdhw.spec.basis import Term, parse_terms
from dpdhw.spec.config import Config
from dpdhw.text import read_text

FORMAT = 1
FILE_NAME = "coefficients.json"
_SHARING_TOLERANCE = 1e-9


def _unit_scales(config: Config) -> NDArray[np.float64]:
    """A coefficient in units of full scale over the same in the user's units, for each term."""
    return config.hardware.full_scale ** np.array([term.degree - 1.0 for term in config.basis.terms])


def to_user_units(config: Config, coefficients: Complexes) -> Complexes:
    """An engine's vector as [PA, term] in the user's units."""
    return coefficients[config.structure.paths()] / _unit_scales(config)


def coefficients_text(config: Config, coefficients: Complexes, **provenance: Any) -> str:
    """coefficients.json for an engine's vector, with the register words and where it came from.

    With a vector for each bank, "banks" lists them all, and the other keys describe the first.
    """

    def table(vector: Complexes) -> str:
        rows = to_pairs(to_user_units(config, vector)).tolist()
        return "[\n" + ",\n".join(f"    {json.dumps(row, allow_nan=False)}" for row in rows) + "\n  ]"

    banks = np.atleast_2d(coefficients)
    registers = {
        "full_scale": config.hardware.full_scale,
        "bits": config.hardware.coefficient_bits,
        "fraction_bits": [format_.fraction for format_ in config.coefficient_formats],
        "words": config.coefficient_words(banks[0]).tolist(),
    }
    entries = {
        "format": str(FORMAT),
        "terms": json.dumps([term.as_list() for term in config.basis.terms]),
        "per_amplifier": table(banks[0]),
        **({"banks": f"[{', '.join(map(table, banks))}]"} if len(banks) > 1 else {}),
        "registers": json.dumps(registers),
        "provenance": json.dumps({"name": config.name, "config_sha256": config.digest, **provenance}),
    }
    return "{\n" + ",\n".join(f'  "{key}": {text}' for key, text in entries.items()) + "\n}\n"


def _load_json(path: Path) -> Any:
    text = read_text(path)
    if not text.strip():
        raise InputError(f"{path}: the file is empty")
    try:
        return json.loads(text)
    except json.JSONDecodeError as error:
        raise InputError(
            f"{path}: not JSON at line {error.lineno}, column {error.colno}: {error.msg}"
        ) from None
    except (RecursionError, ValueError):
        raise InputError(f"{path}: nested too deeply, or a number is too long") from None


def _is_pair(entry: Any) -> bool:
    return (
        isinstance(entry, list)
        and len(entry) == 2
        and all(type(part) in (int, float) and abs(part) < 1e300 for part in entry)
    )


def _table(where: str, rows: Any, terms: int) -> Complexes:
    if not isinstance(rows, list) or not rows:
        raise InputError(f"{where} must be a list with a row for each PA")
    for pa, row in enumerate(rows):
        if not isinstance(row, list) or len(row) != terms:
            raise InputError(f"{where}[{pa}] needs one [re, im] for each of {terms} terms")
        for index, entry in enumerate(row):
            if not _is_pair(entry):
                is_quoted = isinstance(entry, list) and any(isinstance(part, str) for part in entry)
                raise InputError(
                    f"{where}[{pa}][{index}] is {entry!r:.60}, not [re, im] in finite numbers"
                    + "; write them without quotes" * is_quoted
                )
    return from_pairs(rows)


def _read_tables(path: str | os.PathLike[str]) -> tuple[tuple[Term, ...], list[Complexes]]:
    """A file's terms, and for each of its banks the coefficients [PA, term] in the user's units."""
    document = _load_json(Path(path))
    for key in ("format", "terms", "per_amplifier"):
        if not isinstance(document, dict) or key not in document:
            raise InputError(f'{path}: no coefficient file, as the key "{key}" is missing')
    version, rows = document["format"], document["per_amplifier"]
    if isinstance(version, str) and version.strip() == str(FORMAT):
        raise InputError(f'{path}: the quotes make "format" text; write "format": {FORMAT} without them')
    if version != FORMAT or isinstance(version, bool):
        raise InputError(f'{path}: "format" is {version!r:.40}, and this version of dpdhw reads {FORMAT}')
    try:
        terms = parse_terms(document["terms"])
    except ValueError as error:
        raise InputError(f"{path}: terms: {error}") from None
    first, banks = _table(f"{path}: per_amplifier", rows, len(terms)), document.get("banks", [rows])
    if not isinstance(banks, list) or banks[:1] != [rows]:
        raise InputError(f"{path}: banks must be a list whose first entry equals per_amplifier")
    return terms, [
        first,
        *(_table(f"{path}: banks[{n}]", each, len(terms)) for n, each in enumerate(banks) if n),
    ]


def read_table(path: str | os.PathLike[str]) -> tuple[tuple[Term, ...], Complexes]:
    """A file's terms, and its coefficients [PA, term] in the user's units: with banks, the first's."""
    terms, tables = _read_tables(path)
    return terms, tables[0]


def range_problem(config: Config, coefficients: Complexes) -> str | None:
    """Why an engine's vector does not fit the coefficient registers, or None if it does."""
    peaks = np.abs(to_pairs(coefficients[config.structure.paths()])).max(axis=(0, 2))
    for term, format_, peak in zip(config.basis.terms, config.coefficient_formats, peaks, strict=True):
        limit = 2.0 ** (format_.bits - format_.fraction - 1)
        if peak > limit:
            key = "coefficient_integer_bits" if term.power else "linear_integer_bits"
            return (
                f"a coefficient of term {term.as_list()} is {peak:.4g} in units of hardware.full_scale, "
                f"and its register ends at {limit:g}; try hardware.{key} = {math.frexp(peak)[1] + 1}"
            )
    return None


def _vector(
    config: Config, path: str | os.PathLike[str], file_terms: tuple[Term, ...], table: Complexes
) -> Complexes:
    structure, terms = config.structure, config.basis.terms
    if len(table) != structure.total_amplifiers:
        raise InputError(
            f"{path}: coefficients for {len(table)} PAs, and the config has "
            f"{structure.total_amplifiers}; use the config that they were trained with"
        )
    values = np.zeros((structure.total_amplifiers, len(terms)), dtype=np.complex128)
    for term, column in zip(file_terms, table.T, strict=True):
        if term in terms:
            values[:, terms.index(term)] = column
        elif column.any():
            raise InputError(f"{path}: the term {term.as_list()} is not among the config's basis.terms")
    values *= _unit_scales(config)
    paths = structure.paths()
    coefficients = np.empty(structure.coefficient_count, dtype=np.complex128)
    coefficients[paths] = values
    differing = np.argwhere(np.abs(coefficients[paths] - values) > _SHARING_TOLERANCE)
    if len(differing):
        pa, index = differing[0]
        sharers = np.flatnonzero(paths[:, index] == paths[pa, index])
        raise InputError(
            f"{path}: PAs {sharers[0]} to {sharers[-1]} differ in term {terms[index].as_list()}, but "
            "share one coefficient in this structure; use the config that they were trained with"
        )
    if problem := range_problem(config, coefficients):
        raise InputError(f"{path}: {problem}")
    return coefficients


def read_coefficients(config: Config, path: str | os.PathLike[str]) -> Complexes:
    """A file as an engine's vector: in the order of Definition 1 and in units of full scale.

    The file's terms may come in any order, and terms that it lacks are zero.
    """
    terms, tables = _read_tables(path)
    if len(tables) > 1:
        raise InputError(
            f"{path}: it holds {len(tables)} banks, and only a driver loads more than one set, into a core "
            'with as many; to use the first alone, remove the key "banks" from a copy'
        )
    return _vector(config, path, terms, tables[0])


def read_banks(config: Config, path: str | os.PathLike[str]) -> Complexes:
    """A file as an engine's vector for each of the core's banks. A file with one set gives it to all."""
    terms, tables = _read_tables(path)
    if len(tables) not in (1, banks := config.beams.banks):
        raise InputError(
            f"{path}: it holds {len(tables)} banks, and beams.banks is {banks}; use the config that it was "
            'saved with, or for the first bank alone remove the key "banks" from a copy'
        )
    return np.array([_vector(config, path, terms, table) for table in tables] * (banks // len(tables)))
