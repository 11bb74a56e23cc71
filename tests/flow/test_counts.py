from dataclasses import astuple

from hypothesis import given, settings
from hypothesis import strategies as st

from dpdhw.export.verilog import datapath_verilog
from dpdhw.flow.counts import count_lemma
from dpdhw.flow.netlist import read_netlist
from dpdhw.spec.loader import load_config
from tests.strategies import structures


@settings(max_examples=12)
@given(structures().filter(lambda structure: structure.coefficient_count < 80), st.sampled_from([1, 2]))
def test_the_verilog_of_any_structure_holds_lemma_1_in_each_lane(structure, lanes):
    config = load_config(
        {
            "structure": structure.model_dump(),
            "basis": {"terms": [[2 * (n % 2), n // 2] for n in range(structure.term_count)]},
            "hardware": {"samples_per_clock": lanes, "sample_bits": 8, "coefficient_bits": 8},
            "training": {"method": "none"},
        }
    )
    counted = count_lemma(read_netlist(datapath_verilog(config)), config, "dpd_datapath")
    assert astuple(counted) == tuple(lanes * count for count in astuple(structure.lemma1()))
