"""Lemma 1's network, bit for bit."""

import numpy as np

from dpdhw.fixed import Words
from dpdhw.model.datapath.basis import basis_and_saturation
from dpdhw.spec.basis import DC
from dpdhw.spec.config import Config


class ProductModel:
    """Every term times its coefficient."""

    def __init__(self, config: Config) -> None:
        self._config = config
        structure, hardware = config.structure, config.hardware
        self._paths = structure.paths()[:: structure.shares[0]].reshape(
            structure.inputs, -1, structure.term_count
        )
        fractions = np.array([format_.fraction for format_ in config.coefficient_formats])
        self._alignment = (fractions.max() - fractions)[:, None]
        self.fraction = int(fractions.max()) + hardware.basis_format.fraction
        product_bits = hardware.basis_format.bits + hardware.coefficient_bits + int(self._alignment.max())
        self._exact_type = np.int64 if product_bits + structure.term_count.bit_length() < 63 else object

    def sums(
        self,
        coefficients: Words,
        samples: Words,
        answered: range,
        arrived: int,
        ceilings: Words | None = None,
    ) -> tuple[Words, bool]:
        basis, inputs = self._config.basis, len(samples)
        terms, clamped = basis_and_saturation(self._config, samples, ceilings)
        terms = terms[:, answered.start + basis.lead : answered.stop + basis.lead]
        if DC in basis.terms:
            terms[:, :, basis.terms.index(DC), 0] = 1 << self._config.hardware.basis_format.fraction

        # Terms and coefficients both as [input, ., 2 Q], so that each half of the complex sum is one product.
        width = 2 * len(basis.terms)
        flat_terms = terms.reshape(inputs, len(answered), width).astype(self._exact_type, copy=False)
        weights = (coefficients[self._paths] << self._alignment).astype(self._exact_type, copy=False)
        halves = [
            half.reshape(inputs, -1, width) @ flat_terms.swapaxes(1, 2)
            for half in (weights * [1, -1], weights[..., ::-1])
        ]
        return np.stack(halves, axis=-1), bool(clamped[:, arrived:].any())
