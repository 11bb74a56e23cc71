"""slang, a front end that keeps closer to the standard than the simulators do."""

from pyslang.driver import CommandLineOptions, Driver


def is_strict_verilog_2005(*files):
    """With no error and no warning; it prints those that it finds."""
    driver = Driver()
    driver.addStandardArgs()
    names = " ".join(f'"{file}"' for file in files)
    assert driver.parseCommandLine(f"slang --std 1364-2005 -Werror {names}", CommandLineOptions())
    return driver.processOptions() and driver.parseAllSources() and driver.runFullCompilation(quiet=True)
