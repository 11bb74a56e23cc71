"""Train a predistorter on simulated amplifiers, and generate a core that resets to its coefficients."""

import dpdhw

config = dpdhw.load_config("example", {"name": "tx4", "training.method": "I", "simulation.samples": 2000})

trained = dpdhw.train(config)
print(trained.summary())
if not trained.ok:
    raise SystemExit(1)

core = dpdhw.generate(config, coefficients=trained.coefficients, clock_mhz=122.88)
print(core.summary())
