import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dpdhw.commands.init import init
from dpdhw.errors import InputError
from dpdhw.spec.config import Config
from dpdhw.spec.keys import config_keys, toml_value
from dpdhw.spec.loader import load_config
from dpdhw.spec.presets import PRESETS
from dpdhw.spec.settings import parse_settings
from dpdhw.spec.writer import config_toml


@pytest.fixture
def load_text(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "core.toml").write_bytes(text.encode(encoding))
        return load_config(tmp_path / "core.toml")

    return load


def with_settings(*words):
    return load_config("paper", parse_settings(words))


def value_of(config, name):
    key, table = config_keys()[name], config.model_dump(mode="json")
    return table.get(key.section, table)[key.name]


def refusal(function, *arguments):
    with pytest.raises(InputError) as caught:
        function(*arguments)
    return str(caught.value)


@pytest.mark.parametrize("preset", PRESETS)
def test_a_written_config_loads_as_it_was(preset, load_text):
    config = load_config(preset, {"training.mu": 2048.0})
    for advanced in (True, False):
        assert load_text(config_toml(config, "two\nlines \x00", advanced)).model_dump() == config.model_dump()


def test_init_writes_advanced_keys_if_they_are_asked_for_or_changed(tmp_path):
    config = load_config("radio", {"guards.span": 64})
    brief = init(config, tmp_path / "brief.toml").config.read_text()
    whole = init(config, tmp_path / "whole.toml", advanced=True).config.read_text()
    for key in config_keys().values():
        assert f"{key.name} = " in whole
    assert "span = 64" in brief and "tracker = " in brief and "output_limit = " in brief
    assert "lambda0" not in brief and "update_bits" not in brief


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_config_saved_on_windows_loads(load_text, encoding):
    config = load_config("example")
    assert load_text(config_toml(config, "Verstärker").replace("\n", "\r\n"), encoding) == config


def test_spaces_pasted_from_a_web_page_are_spaces(load_text):
    assert load_text("\u200bname\u00a0=\u00a0'tx'\n\x1a").name == "tx"


@pytest.mark.parametrize("text", ["", "# nothing yet\n", "[training]\n"])
def test_a_file_that_sets_no_key_is_refused(load_text, text):
    assert "core.toml is empty" in refusal(load_text, text)
    assert load_text("format = 1").model_dump() == Config().model_dump()


@pytest.mark.parametrize(
    ("text", "nu", "groups"),
    [
        ("structure.amplifiers = 1", 0, (10,)),
        ("structure.amplifiers = 6", 1, (10,)),
        ("structure.amplifiers = 7", 0, (10,)),
        ("structure.amplifiers = 64", 1, (4, 6)),
        ("structure.nu = 0", 0, (4, 6)),
        ("training.method = 'ff'", 0, (10,)),
        ("basis.terms = [[0, 0]]", 1, (1,)),
        ("basis.terms = [[0, 0], [2, 0], [4, 0], [6, 0], [2, 1]]", 1, (2, 3)),
    ],
)
def test_what_is_left_out_suits_what_is_given(load_text, text, nu, groups):
    structure = load_text(text).structure
    assert (structure.nu, structure.groups) == (nu, groups)


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("name=tx8", "tx8"),
        ('name="tx8"', "tx8"),
        ("name=inf", "inf"),
        ("training.method=I", "I"),
        ("training.method=none", "none"),
        ("training.mu = 1e3", 1000.0),
        ("training.mu=none", None),
        ("training.rho=.5", 0.5),
        ("simulation.samples=1e4", 10_000),
        ("simulation.seed=007", 7),
        ("structure.ratio=1/2", "1/2"),
        ("structure.ratio=0.5", "1/2"),
        ("structure.groups=[3, 7]", [3, 7]),
        ("structure.groups=3,7", [3, 7]),
        ("structure.groups=(3,7)", [3, 7]),
        ("structure.groups=10", [10]),
    ],
)
def test_settings_are_read_as_people_type_them(setting, expected):
    assert value_of(with_settings(setting), setting.partition("=")[0].strip()) == expected


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (
            "[structure]\namplifers = 4",
            "structure.amplifers: unknown key; did you mean structure.amplifiers?",
        ),
        ("[hardware]\nmu = 4", "hardware.mu: unknown key; did you mean training.mu?"),
        ("[structure]\nS = 4", "did you mean structure.amplifiers?"),
        ("[Training]\nmu = 4", "did you mean training?"),
        ("[basis]\nxyzzy = 1", "[basis] has terms"),
        ("structure = 4", "write [structure]"),
        ("format = 2", "upgrade dpdhw"),
        ("[structure]\namplifiers = 100000", "from 1 to 4096"),
        ("[structure]\ngroups = [4, 0]", "structure.groups: the entry 0"),
        ("[structure]\ngroups = [2, 2]", "basis.terms has 10 terms"),
        ("[training]\nmethod = I", 'try method = "I"'),
        ("[training]\nmethod = \u201cI\u201d", 'try method = "I"'),
        ("\n[training]\nrho = 0,9", "line 3 is not valid TOML"),
        ("[structure]\nratio = 1/3", 'try ratio = "1/3"'),
        ("[structure]\nnu = 1\nnu = 2", "stands twice"),
        ('format = "1"', "the quotes make it text; try 1"),
        ("[hardware]\nsamples_per_clock = 4.0", "try 4"),
        ("[simulation]\nsamples = 12,000", "try samples = 12000"),
        ("[signal]\nsample_rate = 122.88 MHz", "try sample_rate = 122880000.0"),
        ("[feedback]\nautostart = yes", "try autostart = true"),
        ("[feedback]\ntrack = 'phase'", 'try ["phase"]'),
        ("[feedback]\ntrack = ['gain', 'phaze']", 'did you mean "phase"?'),
        ("[feedback]\ntrack = true", 'try ["gain", "phase", "delay"]'),
        ("[structure]\nantennas = 4", "did you mean structure.amplifiers?"),
        ('{"config": {}}', "neither a TOML config nor"),
        ("[structure]\ngroups = [4, 6", "closing ]"),
        ("[structure", "try [structure]"),
        ('{"format": 1}', "neither a TOML config nor"),
    ],
)
def test_a_bad_file_is_explained(load_text, text, expected):
    message = refusal(load_text, text)
    assert "core.toml" in message
    assert expected in message


def test_all_bad_keys_are_named_at_once(load_text):
    message = refusal(load_text, "name = 5\n[training]\nrho = 2\nmoo = 1")
    assert re.findall(r"toml: (\S+): ", message) == ["name", "training.rho", "training.moo"]


def test_a_misspelt_preset_or_file_is_guessed(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text("")
    assert "did you mean paper-ff?" in refusal(load_config, "paper_ff")
    assert "did you mean mine.toml?" in refusal(load_config, "mine")
    assert "did you mean mine.toml?" in refusal(load_config, "mien.toml")


def test_overrides_take_numpy_values_and_change_no_source():
    table = {"structure": {"amplifiers": 8}}
    config = load_config(table, {"structure.amplifiers": np.int64(16), "structure.groups": np.array([3, 7])})
    assert (config.structure.amplifiers, config.structure.groups) == (16, (3, 7))
    assert load_config(config, {"name": "other"}).structure == config.structure
    assert table == {"structure": {"amplifiers": 8}}


def test_every_key_is_described_and_its_example_is_toml():
    for key in config_keys().values():
        assert key.field.description, key
        if key.example is not None:
            assert tomllib.loads(f"value = {toml_value(key.example)}")["value"] == key.example


VALUES = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.just({"a": 1}),
    lambda inner: st.lists(inner, max_size=4),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.sampled_from(list(config_keys())), VALUES, st.booleans())
def test_any_value_loads_or_is_refused_by_a_keys_name(name, value, typed):
    try:
        load_config({}, parse_settings([f"{name}={toml_value(value)}"]) if typed else {name: value})
    except InputError as error:
        assert str(error).partition(":")[0] in config_keys()


def test_a_waveform_is_found_beside_its_config_or_where_it_was_typed(tmp_path, monkeypatch):
    (folder := tmp_path / "project").mkdir()
    (folder / "core.toml").write_text('signal.file = "wave.csv"')
    monkeypatch.chdir(tmp_path)
    assert load_config("project/core.toml").signal.file == str(folder / "wave.csv")
    assert load_config("project/core.toml", {"signal.file": "b.csv"}).signal.file == str(tmp_path / "b.csv")
