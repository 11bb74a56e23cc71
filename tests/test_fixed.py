from fractions import Fraction

import numpy as np
import pytest
from fxpmath import Fxp
from hypothesis import given
from hypothesis import strategies as st

from dpdhw.fixed import Format, from_pairs, saturate, shift_round, to_pairs


@pytest.mark.parametrize(("ours", "theirs"), [("half_even", "around"), ("floor", "floor")])
def test_rounding_and_saturation_agree_with_fxpmath(ours, theirs):
    words = np.arange(-2048, 2048)
    expected = Fxp(words / 16, True, 7, 0, rounding=theirs, overflow="saturate").val
    np.testing.assert_array_equal(saturate(shift_round(words, 4, ours), 7), expected)


@given(st.integers(-(2**200), 2**200), st.integers(-8, 150))
def test_rounding_is_exact_at_any_width(value, shift):
    exact = value / Fraction(2) ** shift
    assert shift_round(value, shift) == round(exact)
    assert shift_round(value, shift, "half_up") == (exact + Fraction(1, 2)) // 1
    assert saturate(value, 100) == sorted([-(2**99), value, 2**99 - 1])[1]


def test_only_half_even_is_unbiased():
    words = np.arange(-1024, 1024)
    assert (shift_round(words, 3) * 8 - words).sum() == 0
    assert (shift_round(words, 3, "half_up") * 8 - words).sum() > 0


def test_quantising_agrees_with_fxpmath():
    word = Format(8, 5)
    values = np.arange(-600, 600) / 128
    quantised = word.quantise(values - 1j * values)
    np.testing.assert_array_equal(quantised[:, 0], word.fxp(values).val)
    np.testing.assert_array_equal(word.to_complex(quantised).imag, word.fxp(-values).get_val())
    assert (quantised.min(), quantised.max(), str(word)) == (word.lowest, word.highest, "Q3.5")


def test_the_first_word_is_packed_lowest():
    word = Format(8, 7)
    assert word.pack([[1, -1], [-128, 127]]) == 0x7F80FF01
    assert word.unpack(0x7F80FF01, (2, 2)).tolist() == [[1, -1], [-128, 127]]
    assert from_pairs(to_pairs([1 - 2j])).tolist() == [1 - 2j]
