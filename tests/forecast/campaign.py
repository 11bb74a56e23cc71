"""The ACLR that `fit` and `explore` state for random PAs, against the truth on a fresh signal.

    python -m tests.forecast.campaign --first 1000 --count 50

It runs outside CI, at about 12 CPU seconds a PA. The status is 1 if a promise of the manual fails.
"""

import argparse
import contextlib
import io
import os
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

import numpy as np

import dpdhw
from dpdhw.coefficients import read_table
from dpdhw.reference.basis import apply_polynomial
from dpdhw.reference.metrics import aclr_db
from dpdhw.tuning.bench import core_output
from tests.forecast.random_amplifiers import RandomAmplifier

SAMPLES = 16384
WITHIN_DB, BOTH_BELOW_DB, CLOSE_SHARE = 3, -50, 0.95
BEHIND_DB, AMPLE_DB = 1, -55
_EDGE = 300  # samples, as the predistorter does not wrap around as the PA does


@dataclass(frozen=True)
class Statement:
    stated: float
    true: float
    warned: bool

    @property
    def is_close(self):
        return abs(self.stated - self.true) <= WITHIN_DB or max(self.stated, self.true) < BOTH_BELOW_DB

    @property
    def misleads(self):
        return self.stated < self.true - WITHIN_DB and not self.warned

    def __str__(self):
        marks = " warned" * self.warned + " FAR" * (not self.is_close) + " MISLEADS" * self.misleads
        return f"{self.stated:6.1f} (true {self.true:.1f}){marks}"


def _options(amplifier):
    signal = amplifier.signal(SAMPLES, 0)
    return dpdhw.CaptureOptions(signal, amplifier.captured(signal))


def _statement(amplifier, stated, drive, warnings):
    true = float(aclr_db(amplifier(drive)[_EDGE:-_EDGE], amplifier.width))
    return Statement(stated, true, any("cannot support a forecast" in text for text in warnings))


def fitted(amplifier, folder, **options):
    with mock.patch("dpdhw.commands.fit.fit_page", return_value=""):  # drawing takes longer than fitting
        result = dpdhw.fit("measured", folder, captures=_options(amplifier), **options)
    terms, rows = read_table(result.coefficients)
    drive = apply_polynomial(terms, rows[0], amplifier.signal(SAMPLES, 1))
    return _statement(amplifier, result.to_json()["simulated_with_dpd"]["aclr_db"][0], drive, result.warnings)


def explored(amplifier, folder, **options):
    """Behind the datapath and the limiter, as its forecast is."""
    with mock.patch("dpdhw.commands.explore.explore_page", return_value=""):
        result = dpdhw.explore("measured", folder, captures=_options(amplifier), jobs=1, **options)
    words = result.config.coefficient_words(dpdhw.read_coefficients(result.config, result.coefficients))
    drive = core_output(result.config, words, amplifier.signal(SAMPLES, 1)[None])[0][0]
    return _statement(amplifier, result.to_json()["best"]["confirmed"]["aclr_db"][0], drive, result.warnings)


def falls_behind(explore, fit):
    return explore.true > max(fit.true + BEHIND_DB, AMPLE_DB)


def _holds(command, statements):
    errors = np.array([each.stated - each.true for each in statements])
    matter = errors[[max(each.stated, each.true) >= BOTH_BELOW_DB for each in statements]]
    close, misleading = (sum(getattr(s, name) for s in statements) for name in ("is_close", "misleads"))
    print(
        f"{command}: {close} of {len(statements)} close, {misleading} too good without a warning, "
        f"{sum(each.warned for each in statements)} warned; at most {-errors.min():.1f} dB too good"
        + (
            f"; {len(matter)} above {BOTH_BELOW_DB} dB, {matter.min():+.1f} to {matter.max():+.1f} dB off"
            if len(matter)
            else ""
        )
    )
    return close >= CLOSE_SHARE * len(statements) and not misleading


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--first", type=int, default=1000, help="the first seed")
    parser.add_argument("--count", type=int, default=50)
    parser.add_argument("--fit-only", action="store_true")
    arguments, fits, explorations = parser.parse_args(), [], []
    for seed in range(arguments.first, arguments.first + arguments.count):
        amplifier, line = RandomAmplifier(seed), f"{seed:5}"
        with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
            os.environ["DPDHW_CACHE"] = str(Path(folder, "cache"))
            fits.append(fitted(amplifier, folder))
            line += f"  fit {fits[-1]}"
            if not arguments.fit_only:
                explorations.append(explored(amplifier, folder))
                line += f"  explore {explorations[-1]}" + " BEHIND" * falls_behind(explorations[-1], fits[-1])
        print(f"{line}  {', '.join(amplifier.traits)}", flush=True)
    holds = _holds("fit", fits)
    if explorations:
        behind = sum(map(falls_behind, explorations, fits))
        holds &= _holds("explore", explorations) and not behind
        gains = [fit.true - explore.true for explore, fit in zip(explorations, fits, strict=True)]
        print(
            f"explore falls behind fit in {behind}; it is truly {min(gains):+.1f} to {max(gains):+.1f} dB "
            f"better, {np.median(gains):+.1f} in the median"
        )
    return 0 if holds else 1


if __name__ == "__main__":
    sys.exit(main())
