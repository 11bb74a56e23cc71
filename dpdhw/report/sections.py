"""The sections that the pages share."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from dpdhw.fixed import Complexes
from dpdhw.report import plots
from dpdhw.report.diagram import structure_diagram
from dpdhw.report.page import Headline, Section, Table, Verdict
from dpdhw.spec.basis import Term
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config
from dpdhw.spec.dsp_cost import network_counts
from dpdhw.spec.structure import Counts

BEFORE, AFTER = "without DPD", "with DPD"
ACLR_LABELS = {
    "aclr_db": "ACLR, dB",
    "second_aclr_db": "Second ACLR, dB",
    "beam_aclr_db": "Main beam's ACLR, dB",
}
_COUNT_LABELS = {"multipliers": "Complex multipliers", "adders": "Complex adders", "rf_outputs": "RF outputs"}


def _term_list(terms: Sequence[Term]) -> str:
    return " ".join(str(term.as_list()).replace(" ", "") for term in terms)


def structure_section(config: Config) -> Section:
    structure, rows, first = config.structure, [], 0
    for number, (size, share) in enumerate(zip(structure.groups, structure.shares, strict=True), start=1):
        terms = _term_list(config.basis.terms[first : first + size])
        rows.append((number, terms, share, size * structure.total_amplifiers // share))
        first += size
    count, outputs = structure.total_amplifiers, structure.rf_outputs
    text = f"{count} PA{'s' * (count > 1)} on {outputs} RF output{'s' * (outputs > 1)}"
    text += f", in {structure.subarrays} subarrays" * (structure.subarrays > 1)
    if not structure.is_fully_featured:
        text += f". In the paper's symbols, S = {structure.amplifiers}, nu = {structure.nu}"
        text += f" and r = {structure.ratio}"
    return Section(
        "Structure",
        [
            f"{text}.",
            structure_diagram(structure),
            Table(("Group", "Terms, as [power,delay]", "PAs per coefficient", "Coefficients"), rows),
        ],
    )


def _unshared_counts(config: Config) -> Counts:
    return network_counts(config.model_copy(update={"structure": config.structure.fully_featured()}))


def _formula(config: Config) -> str:
    if config.hardware.datapath == "tables":
        return "the tables' formula"
    return "Lemma 1" if network_counts(config) == config.structure.lemma1() else 'Lemma 1 less "dc"'


def netlist_verdict(config: Config, netlist: Mapping[str, int]) -> Verdict:
    agrees = all(netlist[key] == count for key, count in asdict(network_counts(config)).items())
    return Verdict(
        agrees,
        f"The complex multipliers, adders and RF outputs that Yosys finds in the Verilog ("
        f"{', '.join(str(netlist[key]) for key in _COUNT_LABELS)}) "
        f"{'equal' if agrees else 'differ from'} those of {_formula(config)}.",
    )


def lemma_section(config: Config, netlist: Mapping[str, int] | None = None) -> Section:
    """Lemma 1 and what is built, beside a DPD for each PA and, if they are given, the Verilog's counts."""
    lemma, built, full = map(
        asdict, (config.structure.lemma1(), network_counts(config), _unshared_counts(config))
    )
    columns = {"Lemma 1": lemma, _formula(config).removeprefix("the ").capitalize(): built}
    columns |= {"In the Verilog": dict(netlist)} if netlist else {}
    rows = [
        [
            label,
            *(counts[key] for counts in columns.values()),
            full[key],
            f"{full[key] / built[key] if built[key] else 1:.2f}",
        ]
        for key, label in _COUNT_LABELS.items()
    ]
    header = ["Per lane" * (config.hardware.samples_per_clock > 1), *columns, "A DPD for each PA", "Ratio"]
    text = "The paper's Lemma 1 counts the predistorter's network: no basis terms, rounding or update core."
    title = "Lemma 1" if config.structure.is_fully_featured else "What sharing saves: Lemma 1"
    return Section(title, [Table(header, rows), text])


def characteristics_section(pairs: Mapping[str, tuple[Complexes, Complexes]], caption: str) -> Section:
    """From labelled (input, output) pairs, "before" first."""
    canvas = plots.Canvas(2)
    plots.draw_characteristics(canvas.axes[0], canvas.axes[1], pairs)
    plots.legend(canvas.axes[0])
    return Section("AM/AM and AM/PM", [canvas.picture(caption)])


def spectra_section(
    signals: Mapping[str, Complexes],
    channels: Channels | float,
    caption: str,
    sample_rate: float | None = None,
) -> Section:
    """From labelled signals, "before" first."""
    canvas = plots.Canvas()
    plots.draw_spectra(canvas.axes[0], signals, channels, sample_rate)
    plots.legend(canvas.axes[0])
    if any(signal.ndim > 1 and len(signal) > plots.MOST_LINES for signal in signals.values()):
        caption += f" At most {plots.MOST_LINES} PAs are drawn, spread evenly over the array."
    caption += f" The shaded bands are the adjacent channels: {Channels.of(channels).describe(sample_rate)}."
    return Section("Spectra", [canvas.picture(caption)])


def aclr_note(channels: Channels, sample_rate: float | None = None) -> str:
    """The definition, for a page or a summary that gives an ACLR."""
    return f"ACLR: the worse side, with {channels.describe(sample_rate)}."


def structure_headlines(config: Config) -> list[Headline]:
    built, full = network_counts(config), _unshared_counts(config)
    shares = not config.structure.is_fully_featured
    return [
        Headline(label, str(count), f"{unshared} with a DPD for each PA" * shares)
        for label, count, unshared in (
            ("Complex multipliers", built.multipliers, full.multipliers),
            ("RF outputs", built.rf_outputs, full.rf_outputs),
        )
    ]
