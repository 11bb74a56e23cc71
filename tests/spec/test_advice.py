"""A refusal offers what the user meant, and never a value that merely loads."""

import re

import pytest

from dpdhw.errors import InputError
from dpdhw.spec.keys import config_keys
from dpdhw.spec.loader import load_config
from dpdhw.spec.settings import parse_settings

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def with_settings(*words):
    return load_config("paper", parse_settings(words))


def refusal(*words):
    with pytest.raises(InputError) as caught:
        with_settings(*words)
    return str(caught.value)


@pytest.mark.parametrize(
    ("setting", "meant"),
    [
        ("structure.amplifiers=four", "4"),
        ("structure.amplifiers=15.9", "16"),
        ("structure.groups=[4,5]", "[4, 6]"),
        ("structure.ratio=0.45", '"1/2"'),
        ("structure.ratio=2", '"1/2"'),
        ("training.method=iii", '"III"'),
        ("training.method=2", '"II"'),
        ("training.rho=0,9", "0.9"),
        ("training.lambda_limit=0.001", "0.999"),
        ("training.lambda_limit=99.9", "0.999"),
        ("hardware.samples_per_clock=3", "4"),
        ("hardware.sample_bits=12bit", "12"),
        ("hardware.target=xczu9eg", '"xcup"'),
        ("hardware.rounding=truncate", '"floor"'),
        ("feedback.autostart=1", "true"),
        ("feedback.iq_correction=on", "true"),
        ("feedback.max_skew=0.4", "1"),
        ("feedback.gain_limit_db=-6", "6"),
        ("guards.error_limit_db=35", "-35"),
        ("guards.output_limit=-6", "0.501"),
        ("guards.output_limit=80%", "0.8"),
        ("guards.clip_level=16384", "0.5"),
        ("guards.idle_level=-40dBFS", "0.01"),
        ("signal.sample_rate=491.52", "491520000.0"),
        ("signal.sample_rate=30.72 MS/s", "30720000.0"),
        ("simulation.bandwidth=25%", "0.25"),
        ("name=8-tx", '"dpd_8_tx"'),
        ("name=module", '"dpd_module"'),
    ],
)
def test_another_spelling_or_unit_is_converted(setting, meant):
    name, message = setting.partition("=")[0], refusal(setting)
    assert message.startswith(f"{name}: ") and message.endswith(f"try {meant}")
    with_settings(f"{name}={meant}")


@pytest.mark.parametrize(
    ("setting", "said"),
    [
        ("simulation.bandwidth=98.28e6", "share of the sample rate"),
        ("simulation.channel_bandwidth=100MHz", "share of the sample rate"),
        ("feedback.delay=1.2e-6", "not seconds"),
        ("feedback.max_delay=20us", "not seconds"),
        ("guards.output_limit=3", "units of full scale"),
        ("structure.amplifiers=true", "its default is 8"),
        ("structure.groups=[]", "its default is [4, 6]"),
        ("structure.ratio=1", "for no sharing"),
        ("structure.subarrays=1024", "several cores"),
        ("training.method=IV", "its default"),
        ("training.lambda0=nan", "its default"),
        ("training.mu=1,500", "an example is"),
        ("hardware.samples_per_clock=16", "1, 2, 4 or 8"),
        ("basis.terms=[[0,0],[17,0]]", "from 0 to 15"),
        ("basis.terms=[[1,0],[3,0],[5,0]]", "if these are orders"),
    ],
)
def test_no_value_is_offered_where_none_is_meant(setting, said):
    message = refusal(setting)
    assert said in message and "try" not in message


def test_a_number_just_beyond_a_range_is_never_moved_to_its_end():
    for name, key in config_keys().items():
        for bound, step in (("le", 3), ("ge", -3)):
            if bound in key.bounds and tuple not in key.kinds:
                offered = refusal(f"{name}={key.bounds[bound] + step:.15g}").partition("try ")[2]
                assert not offered or float(offered) != key.bounds[bound], name


@pytest.mark.parametrize("amplifiers", range(1, 25))
def test_each_way_out_of_a_structure_works_and_loses_no_pa_or_input(amplifiers):
    for subarrays, inputs in ((1, 1), (1, 2), (1, 8), (4, 3), (2, 6)):
        given = parse_settings(
            f"structure.{key}={value}"
            for key, value in {"amplifiers": amplifiers, "subarrays": subarrays, "inputs": inputs}.items()
        )
        problems = [given]
        while problems:
            try:
                structure = load_config("paper", keys := problems.pop()).structure
            except InputError as error:
                ways = re.findall(r", set ([^;]*)", str(error))
                assert ways or subarrays * amplifiers % inputs
                problems += [keys | parse_settings(way.split(" and ")) for way in ways]
            else:
                assert structure.inputs == inputs and structure.total_amplifiers >= amplifiers * subarrays


def test_a_stream_for_each_pa_is_offered_first():
    first = refusal("structure.amplifiers=8", "structure.inputs=8").split("; ")[1]
    structure = with_settings("structure.inputs=8", *first.partition(" set ")[2].split(" and ")).structure
    assert (structure.total_amplifiers, structure.rf_outputs, structure.inputs) == (8, 8, 8)
