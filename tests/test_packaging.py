import re
import sys
import tomllib
import zipfile
from importlib.metadata import packages_distributions
from pathlib import Path

import grimp
from hatchling.builders.wheel import WheelBuilder
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]


def test_the_wheel_holds_every_file_of_the_package(tmp_path):
    (wheel,) = WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"])
    files = (path for path in ROOT.glob("dpdhw/**/*") if path.is_file() and "__pycache__" not in path.parts)
    expected = {path.relative_to(ROOT).as_posix() for path in files}
    assert {".j2", ".html", ".h", ".cpp"} <= {Path(name).suffix for name in expected}
    assert {name for name in zipfile.ZipFile(wheel).namelist() if ".dist-info" not in name} == expected


def test_every_imported_package_is_declared():
    lines = [*PROJECT["dependencies"], *PROJECT["optional-dependencies"]["dask"], "distributed"]
    declared = {canonicalize_name(Requirement(line).name) for line in lines}
    modules = grimp.build_graph("dpdhw", include_external_packages=True, cache_dir=None).modules
    imported = {module.partition(".")[0] for module in modules} - {"dpdhw", *sys.stdlib_module_names}
    providers = packages_distributions()
    assert {name for name in imported if not declared & set(map(canonicalize_name, providers[name]))} == set()


def test_constraints_pin_every_dependency_by_name_and_version():
    lines = [line for line in (ROOT / "constraints.txt").read_text().splitlines() if not line.startswith("#")]
    assert all(re.fullmatch(r"[\w.-]+==[\w.]+", line) for line in lines)
    pins = {canonicalize_name(name): version for name, version in (line.split("==") for line in lines)}
    for requirement in map(Requirement, PROJECT["dependencies"] + PROJECT["optional-dependencies"]["test"]):
        assert pins[canonicalize_name(requirement.name)] in requirement.specifier
