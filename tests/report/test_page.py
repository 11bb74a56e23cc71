import re
from html.parser import HTMLParser

import numpy as np
import pytest

from dpdhw.commands.train import train
from dpdhw.engines.closed_loop import run_closed_loop
from dpdhw.report.conditions import Cost
from dpdhw.report.page import Code, Headline, Picture, Section, Table, Verdict, render_page
from dpdhw.report.run_page import run_page
from dpdhw.report.sections import spectra_section
from dpdhw.spec.loader import load_config

NETLIST = {"multipliers": 6, "adders": 5, "rf_outputs": 2}


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.titles = re.findall("<h2>(.*)</h2>", html)
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_text_stays_text():
    odd = '"><script>{{ 1 + 1 }}</script>'
    blocks = [odd, Table([odd], [[odd]]), Picture(b"", odd, 10), Verdict(True, odd), Code(odd)]
    page = Page(render_page(odd, odd, [Section(odd, blocks)], [Headline(odd, odd, odd)], [odd]))
    assert "script" not in page.tags
    assert page.text.count(odd) == 15


def test_a_label_is_not_read_as_mathematics():
    section = spectra_section({r"pa$\unknown$.csv": np.exp(0.1j * np.arange(2048))}, 0.2, "")
    assert section.blocks[0].content.startswith(b"\x89PNG")


def test_the_run_page_opens_with_the_verdict_and_gives_the_summarys_figures(tmp_path):
    config = load_config("example", {"simulation.samples": 200})
    trained, cosim = (
        train(config, tmp_path, engine="float"),
        {"samples": 4000, "updates": 50, "mismatches": 0},
    )
    parts = {"resources": {"netlist": NETLIST}, "cosim": cosim, "cost": Cost(config, 31, 4, 20)}
    page = Page(run_page(config, training=trained.run, **parts))
    assert page.titles == [
        "Results",
        "Test conditions",
        "What sharing saves: Lemma 1",
        "Structure",
        "Spectrum",
        "CCDF",
        "Each PA",
        "AM/AM and AM/PM",
        "Beam pattern",
        "Convergence",
        "Checks",
    ]
    assert all(link.startswith(("data:", "#")) for link in page.links)
    figures, opening = trained.to_json(), page.text.partition("DSP blocks")[0]
    for worst in (f"{max(figures['aclr_db']):.1f} ", f"{max(figures['in_band_evm_percent']):.2f} "):
        assert worst in opening and worst in trained.summary()
    assert "limits of TS 38.104" in opening and "0.222 fs apart" in page.text
    assert (page.text.count("Passed."), page.text.count("Failed.")) == (2, 0)


def test_one_pa_on_nr_gets_a_constellation_and_nothing_about_arrays():
    keys = {"signal.sample_rate": 30.72e6, "signal.bandwidth": 5e6, "signal.modulation": "256QAM"}
    config = load_config("small", keys | {"simulation.samples": 1500, "simulation.rms": 0.15})
    page = Page(run_page(config, training=run_closed_loop(config), engine="float"))
    shown = ["Results", "Test conditions", "Spectrum", "Constellation and CCDF", "AM/AM and AM/PM"]
    assert page.titles == [*shown, "Convergence"]
    assert "within the limit of 3.5 %" in page.text and "3.96 MHz, 5 MHz apart" in page.text


@pytest.mark.parametrize(
    "parts",
    [
        {"resources": {"netlist": NETLIST | {"adders": 4}}},
        {"cosim": {"samples": 10, "updates": 0, "mismatches": 3}},
        {"cosim": {"samples": 10, "updates": 0, "mismatches": 0, "ok": False}},
    ],
)
def test_a_failed_check_shows(parts):
    page = Page(run_page(load_config("example"), **parts))
    assert (page.text.count("Passed."), page.text.count("Failed.")) == (0, 1)
    assert page.text.index("A check failed") < page.text.index("Complex multipliers")


def test_tables_are_held_to_their_own_formula():
    config = load_config("small")
    for multipliers, verdict in ((3, "Passed."), (15, "Failed.")):
        netlist = {"multipliers": multipliers, "adders": 2, "rf_outputs": 1}
        assert verdict in Page(run_page(config, resources={"netlist": netlist})).text


def test_a_diverged_run_shows_only_how_it_went():
    config = load_config(
        "paper", {"training.method": "II", "training.mu": 1000.0, "simulation.samples": 1000}
    )
    page = Page(run_page(config, training=run_closed_loop(config)))
    assert page.titles == ["Test conditions", "What sharing saves: Lemma 1", "Structure", "Convergence"]
    assert "Training failed" in page.text
