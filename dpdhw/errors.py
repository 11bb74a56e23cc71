"""The errors that a user is meant to read."""


class DpdhwError(Exception):
    """A failure whose message is complete without a traceback."""

    exit_status = 2


class InputError(DpdhwError, ValueError):
    """A config, option or file cannot be used."""


class MissingToolError(DpdhwError):
    """A compiler, simulator or optional package is not installed."""


class CheckError(DpdhwError):
    """A tool ran and the design failed it."""

    exit_status = 1
