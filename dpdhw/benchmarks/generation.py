"""The time and memory that `dpdhw generate` takes, in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from dpdhw.errors import CheckError

_GENERATE = "import json, sys, dpdhw; dpdhw.generate(json.loads(sys.argv[1]), sys.argv[2])"


@dataclass(frozen=True)
class GenerationCost:
    """Start-up and child processes included. `peak_bytes` is that of the largest process."""

    cpu_seconds: float
    wall_seconds: float
    peak_bytes: int


def measure_generation(table: Mapping[str, Any]) -> GenerationCost:
    """For a config given as a table."""
    with tempfile.TemporaryDirectory(prefix="dpdhw-") as scratch:
        start = time.monotonic()
        process = subprocess.Popen(
            [sys.executable, "-c", _GENERATE, json.dumps(table), scratch], stdout=sys.stderr
        )
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode, wall = os.waitstatus_to_exitcode(status), time.monotonic() - start
    if process.returncode:
        raise CheckError(f"generating {json.dumps(table)} failed with status {process.returncode}")
    unit = 1 if sys.platform == "darwin" else 1024
    return GenerationCost(usage.ru_utime + usage.ru_stime, wall, usage.ru_maxrss * unit)
