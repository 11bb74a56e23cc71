"""An exploration from start to end: select, rank, sweep, choose and confirm."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from dpdhw.captures.identification import ForwardModel
from dpdhw.captures.loading import Captures
from dpdhw.exploration.choice import Request, choose
from dpdhw.exploration.confirmation import Confirmation, confirm_measured, confirm_simulated
from dpdhw.exploration.design import Design, pareto_front
from dpdhw.exploration.grid import Grid
from dpdhw.exploration.preparation import unsupported
from dpdhw.exploration.problem import MeasuredAmplifiers, Problem, simulated_problem
from dpdhw.exploration.sweep import estimate, estimate_as_given, screen, tiers
from dpdhw.exploration.tables import select_tables, tables_of
from dpdhw.exploration.terms import gram_of, rank_by_spread, select_terms
from dpdhw.exploration.workers import Runner, Workers, fingerprint
from dpdhw.fixed import Complexes
from dpdhw.spec.basis import LINEAR, Basis, Term
from dpdhw.spec.channels import Channels
from dpdhw.spec.config import Config
from dpdhw.spec.dsp_cost import core_dsps
from dpdhw.spec.structure import Structure

_LAYOUTS_A_TASK = 8
_RUNNERS_UP_TIMES_AMPLIFIERS = 4000  # bounds the time that they take
_LARGE_ARRAY, _SIZE_STEP = 16, 1.25  # from so many PAs on, each number of terms is so much above the last
_DSPS_A_TERM = 3  # weighs DSP blocks against terms where no budget does

Selection = tuple[str, tuple[Term, ...]]  # a datapath and its terms


@dataclass(frozen=True, eq=False)
class Exploration:
    """`start` is the config as it was given. `spreads` ranks the terms of `best`, or else all selected."""

    candidates: int
    designs: list[Design]
    start: Design
    best: Design | None
    confirmations: list[tuple[Design, Confirmation]]
    spreads: list[tuple[Term, float]]
    tasks: int
    resumed_tasks: int
    channels: Channels
    sample_rate: float | None = None
    unsupported: dict[str, str] = field(default_factory=dict)  # figures that must not be shown, and why
    failure: str | None = None  # why the design that was chosen is not `best`

    @property
    def is_measured(self) -> bool:
        return self.start.estimate.nmse_db is not None

    @cached_property
    def front(self) -> list[Design]:
        return pareto_front(self.designs)

    def confirmation(self, design: Design | None) -> Confirmation | None:
        return next((result for tried, result in self.confirmations if tried == design), None)


def _for_products(gram: Complexes, terms: Sequence[Term], most: int) -> list[tuple[Term, ...]]:
    return [tuple(terms[n] for n in places) for places in select_terms(gram, terms.index(LINEAR), most)]


def _for_tables(
    config: Config, gram: Complexes, terms: Sequence[Term], most: int, max_dsp: int | None
) -> list[tuple[Term, ...]]:
    """Within the budget if every PA has its own tables, and if all share them."""
    hardware, found = config.hardware.model_copy(update={"datapath": "tables"}), []
    for nu in {0, (config.structure.amplifiers - 1).bit_length()}:

        def price(chosen: tuple[Term, ...], nu: int = nu) -> int:
            structure = config.structure.model_copy(
                update={"nu": nu, "ratio": "1/2", "groups": (len(chosen),)}
            )
            basis = Basis.model_construct(terms=chosen)
            return core_dsps(
                config.model_copy(update={"structure": structure, "basis": basis, "hardware": hardware})
            )

        budget = max_dsp or price(tuple(terms[:1])) + _DSPS_A_TERM * most * config.structure.total_amplifiers
        found += [
            tuple(terms[n] for n in places) for places in select_tables(gram, terms, price, most, budget)
        ]
    return found


def _thinned(structure: Structure, selections: list[tuple[Term, ...]]) -> list[tuple[Term, ...]]:
    """A large array has a thousand ways to share each selection, and so gets fewer. The last ones stay."""
    if structure.amplifiers < _LARGE_ARRAY:
        return selections
    return list({int(np.log(len(terms)) / np.log(_SIZE_STEP)): terms for terms in selections}.values())


def _selections(
    config: Config, gram: Complexes, candidates: tuple[Term, ...], request: Request, grid: Grid
) -> list[Selection]:
    """From all candidates, and from the config's own terms."""
    most, own, found = grid.most_terms(config), config.basis.terms, []
    places = [*(candidates.index(term) for term in own), -1]
    for terms, matrices in ((own, gram[:, places][:, :, places]), (candidates, gram)):
        for datapath in grid.datapaths(config, request.max_dsp):
            if datapath == "tables":
                chosen = _for_tables(config, matrices, terms, most, request.max_dsp)
            else:
                chosen = _for_products(matrices, terms, most)
            found += [(datapath, each) for each in _thinned(config.structure, chosen)]
    return found


def _ranked(problem: Problem, terms: Sequence[Term]) -> list[tuple[Term, float]]:
    return [(terms[n], spread) for n, spread in rank_by_spread(gram_of(problem.only(terms).fitted))]


def _ordered(problem: Problem, datapath: str, terms: tuple[Term, ...]) -> Selection:
    """By spread; a table stands where its widest term does."""
    order = tuple(term for term, _ in _ranked(problem, terms))
    if datapath == "tables":
        order = tuple(order[place] for places in tables_of(order).values() for place in places)
    return datapath, order


def _sweep(problem: Problem, selections: list[Selection], workers: Workers) -> list[Design]:
    orders = dict.fromkeys(_ordered(problem, *selection) for selection in dict.fromkeys(selections))
    tasks = [((datapath, order), (problem.only(order), datapath)) for datapath, order in orders]
    screened = workers.map(screen, tasks, "screening structures")
    first, *others = (
        [entry.layout for entry in tier] for tier in tiers(e for entries in screened for e in entries)
    )
    runners_up = [layout for tier in others for layout in tier]
    del runners_up[_RUNNERS_UP_TIMES_AMPLIFIERS // problem.config.structure.total_amplifiers :]
    batches = [
        (layouts[start : start + size], layouts is first)
        for layouts, size in ((first, _LAYOUTS_A_TASK), (runners_up, 4 * _LAYOUTS_A_TASK))
        for start in range(0, len(layouts), size)
    ]
    estimated = workers.map(estimate, [(batch, (problem, *batch)) for batch in batches], "simulating designs")
    return [design for designs in estimated for design in designs]


def search(
    config: Config,
    captures: Captures | None,
    models: Sequence[ForwardModel],
    request: Request,
    grid: Grid,
    runner: Runner,
) -> Exploration:
    """With captures, `config` must suit them and hold their `models`."""
    candidates = grid.candidates(config)
    if captures:
        measured = MeasuredAmplifiers(config, captures, models)
        gram, problem_for = measured.sample(candidates), measured.problem
    else:
        whole = simulated_problem(config, candidates)
        gram, problem_for = gram_of(whole.fitted), whole.only
    selections = _selections(config, gram, candidates, request, grid)
    selected = (term for _, terms in selections for term in terms)
    problem = problem_for(tuple(dict.fromkeys((*config.basis.terms, *selected))))

    parts = (*captures.train, *captures.test) if captures else ()
    samples = (side for part in parts for side in (part.sent, part.feedback))
    workers = Workers(
        runner, fingerprint(config.model_dump_json(), candidates, captures and captures.channels, *samples)
    )
    start = estimate_as_given(problem)
    designs = _sweep(problem, selections, workers)
    designs += [start] * (start not in designs)

    confirmations: dict[str, tuple[Design, Confirmation]] = {}

    def confirmed(wanted: Sequence[Design]) -> list[Confirmation]:
        new = {repr(design): design for design in wanted if repr(design) not in confirmations}
        confirm, evidence = (confirm_measured, (captures, models)) if captures else (confirm_simulated, ())
        tasks = [((d.layout, d.words), (d.apply(config), *evidence)) for d in new.values()]
        results = workers.map(confirm, tasks, "confirming")
        confirmations.update(zip(new, zip(new.values(), results, strict=True), strict=True))
        return [confirmations[repr(design)][1] for design in wanted]

    best = choose(designs, start, request, confirmed)
    spreads = _ranked(problem, best.layout.terms if best else selections[-1][1])
    tried = list(confirmations.values())
    counts = workers.tasks, workers.resumed
    found = Exploration(len(candidates), designs, start, best, tried, spreads, *counts, config.channels)
    if captures is None:
        return found
    return replace(
        found,
        channels=captures.channels,
        sample_rate=captures.sample_rate,
        unsupported=unsupported(captures),
    )
