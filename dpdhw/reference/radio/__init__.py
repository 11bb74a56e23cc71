"""The one simulated radio, which `train`, `cosim`, `soak` and `SimulatedTransmitter` put around a core.

    RF outputs -> `transmit_path` -> antennas -> `receive_path` -> feedback

Each path is a chain of effects, in the user's units. An effect is a module here with a function from the
`Scene` to an `Effect`, or to None where it would change nothing. To add one, write that module and name its
function in paths.py.
"""
