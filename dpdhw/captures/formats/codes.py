"""How numbers were stored shows in how they run: read the right way, a signal takes the smallest steps."""

import numpy as np

_JUDGED_VALUES = 1 << 16
_PIECES = 16
_FEWEST_VALUES = 16
_SHORTER_STEP = 0.75  # the power of one step over that of two


def _excerpt(values: np.ndarray) -> np.ndarray:
    """Rows from all over a long recording, which may begin idle. Each starts at an even index."""
    if len(values) <= _JUDGED_VALUES:
        return values[np.newaxis].astype(np.float64)
    length = _JUDGED_VALUES // _PIECES
    starts = np.linspace(0, (len(values) - length) // 2, _PIECES, dtype=int) * 2
    return np.array([values[start : start + length] for start in starts], np.float64)


def _power(values: np.ndarray) -> float:
    with np.errstate(all="ignore"):
        return float(np.sum(values**2) / max(values.size, 1))


def roughness(values: np.ndarray) -> float:
    """The mean square of the steps."""
    with np.errstate(all="ignore"):
        return _power(np.diff(_excerpt(values)))


def is_smoother(reading: np.ndarray, other: np.ndarray) -> bool:
    return roughness(reading) < roughness(other) / 2


def runs_smoothly(values: np.ndarray) -> bool:
    """Whether neighbouring values are plainly samples of one real signal, and so no I, Q, I, Q."""
    if len(values) < _FEWEST_VALUES:
        return False
    with np.errstate(all="ignore"):
        rows = _excerpt(values)
        steps = np.diff(rows)
        step = max(_power(steps[:, ::2]), _power(steps[:, 1::2]))
        return step < min(_power(rows - rows.mean()), _SHORTER_STEP * _power(rows[:, 2:] - rows[:, :-2]))


def alternates(values: np.ndarray) -> bool:
    """Whether the values plainly run I, Q, I, Q."""
    return is_smoother(values[::2], values)


def are_unsigned_codes(values: np.ndarray) -> bool:
    return len(values) > 0 and values.min() >= 0 and 1 < values.max() < 2**53 and not (values % 1).any()


def as_twos_complement(codes: np.ndarray, bits: int) -> np.ndarray:
    return np.where(codes >= 2 ** (bits - 1), codes - 2.0**bits, codes)


def as_signed(codes: np.ndarray) -> np.ndarray:
    """From words of two's complement or offset binary, of which a converter may fill only the low bits."""
    if not are_unsigned_codes(codes):
        return codes
    bits = int(codes.max()).bit_length()
    signed = as_twos_complement(codes, bits)
    return codes - 2.0 ** (bits - 1) if is_smoother(codes, signed) else signed
