"""Fit coefficients to a recording that is already in memory, and run the bit-true model with them."""

import numpy as np

import dpdhw

# These arrays stand in for your own: filtered noise through an amplifier that compresses, 17 samples late.
noise = np.random.default_rng(1).normal(size=(8000, 2)) @ [1, 1j]
sent = np.convolve(noise, np.hanning(12), "same") * 0.06
received = np.roll(20 * sent * (1 - 0.3 * abs(sent) ** 2), 17)

config = dpdhw.load_config({"structure": {"amplifiers": 1}, "basis": {"terms": [[0, 0], [2, 0], [4, 0]]}})
fitted = dpdhw.fit(config, captures=dpdhw.CaptureOptions(sent, received))
print(fitted.summary())

config = fitted.config  # with the full scale that suits the recording
words = config.coefficient_words(dpdhw.read_coefficients(config, fitted.coefficients))
samples = config.hardware.sample_format.quantise([[0.1, 0.3, 0.5]])
print("in: ", samples.tolist())
print("out:", dpdhw.DatapathModel(config, words).process(samples).tolist())
