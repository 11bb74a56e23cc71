"""`dpdhw init`: a commented config to start from."""

from dataclasses import dataclass
from pathlib import Path
from shlex import quote
from typing import Any

from dpdhw.output import create_file, output_folder
from dpdhw.spec.loader import ConfigSource, load_config
from dpdhw.spec.writer import config_toml

_HEADING = """One predistorter core, for `dpdhw run` and the other commands.
Every key has a default, so any line may be left out."""
_MORE = "\n`dpdhw init --advanced` writes the remaining keys too."


@dataclass(frozen=True)
class InitResult:
    config: Path
    ok: bool = True

    def to_json(self) -> dict[str, Any]:
        return {"config": str(self.config)}

    def summary(self) -> str:
        return f"Wrote {self.config}. Edit it, then: dpdhw run {quote(str(self.config))}"


def init(
    config: ConfigSource = "paper", output_dir: str | Path | None = None, *, advanced: bool = False
) -> InitResult:
    """Write `config` with its keys explained, as <name>.toml, or as `output_dir` if that ends in .toml.

    Advanced keys that are at their defaults are written only with `advanced`.
    """
    config = load_config(config)
    if output_dir is not None and Path(output_dir).suffix == ".toml" and not Path(output_dir).is_dir():
        path = output_folder(config, Path(output_dir).parent) / Path(output_dir).name
    else:
        path = output_folder(config, output_dir) / f"{config.name}.toml"
    create_file(path, config_toml(config, _HEADING + _MORE * (not advanced), advanced))
    return InitResult(path)
