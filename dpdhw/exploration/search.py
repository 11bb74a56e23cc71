"""An exploration from start to end: select, rank, sweep, choose and confirm."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from dpdhw.captures.loading import Captures
from dpdhw.captures.options import check_count
from dpdhw.errors import InputError
from dpdhw.exploration.choice import Confirmation, Request, choose, confirm
from dpdhw.exploration.design import Design, pareto_front
from dpdhw.exploration.problem import Problem, measured_problem, simulated_problem
from dpdhw.exploration.sweep import estimate, estimate_as_given, screen, tiers
from dpdhw.exploration.terms import candidate_grid, gram_of, rank_by_spread, select_terms
from dpdhw.exploration.workers import Runner, Workers, fingerprint
from dpdhw.reference.amplifiers import amplifiers_for
from dpdhw.spec.basis import LINEAR, MAX_POWER, Term
from dpdhw.spec.config import Config
from dpdhw.spec.structure import MAX_TERMS

_USUAL_TERMS = 32
_USUAL_DELAY, _USUAL_LAG = 8, 2
_MOST_CANDIDATES = 1500
_LAYOUTS_A_TASK = 8
_RUNNERS_UP_TIMES_AMPLIFIERS = 4000  # bounds the time that they take


@dataclass(frozen=True)
class Grid:
    """The candidate terms, and how many of them a design may have. None suits the value to the config."""

    max_terms: int | None
    max_power: int
    max_delay: int | None
    max_lag: int | None

    def __post_init__(self) -> None:
        check_count("--max-terms", self.max_terms, 1, MAX_TERMS)
        check_count("--max-power", self.max_power, 0, MAX_POWER)
        check_count("--max-delay", self.max_delay, 0, 100)
        check_count("--max-lag", self.max_lag, 0, 32)

    def candidates(self, config: Config) -> tuple[Term, ...]:
        """The grid and the config's own terms. A PA with little memory needs few delays."""
        reach = 2 * amplifiers_for(config).memory
        delay = min(_USUAL_DELAY, reach) if self.max_delay is None else self.max_delay
        lag = min(_USUAL_LAG, reach) if self.max_lag is None else self.max_lag
        terms = tuple(dict.fromkeys(candidate_grid(self.max_power, delay, lag) + config.basis.terms))
        if len(terms) > _MOST_CANDIDATES:
            raise InputError(
                f"--max-delay, --max-power and --max-lag give {len(terms):,} candidate terms, "
                f"and the limit is {_MOST_CANDIDATES:,}; lower one of them"
            )
        return terms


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

    @cached_property
    def front(self) -> list[Design]:
        return pareto_front(self.designs)

    def confirmation(self, design: Design | None) -> Confirmation | None:
        return next((result for tried, result in self.confirmations if tried == design), None)


def _selections(problem: Problem, most: int) -> list[list[Term]]:
    chosen = select_terms(gram_of(problem.fitted), problem.terms.index(LINEAR), most)
    return [[problem.terms[number] for number in numbers] for numbers in chosen]


def _ranked(problem: Problem, terms: Sequence[Term]) -> list[tuple[Term, float]]:
    return [(terms[n], spread) for n, spread in rank_by_spread(gram_of(problem.only(terms).fitted))]


def _sweep(problem: Problem, selections: list[list[Term]], workers: Workers) -> list[Design]:
    orders = dict.fromkeys(tuple(term for term, _ in _ranked(problem, terms)) for terms in selections)
    screened = workers.map(
        screen, [(order, (problem.only(order),)) for order in orders], "screening structures"
    )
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
    config: Config, captures: Captures | None, request: Request, grid: Grid, runner: Runner
) -> Exploration:
    """With captures, `config` must suit them and hold their forward models."""
    candidates, own = grid.candidates(config), config.basis.terms
    problem = (
        measured_problem(config, candidates, captures) if captures else simulated_problem(config, candidates)
    )
    most = grid.max_terms or max(_USUAL_TERMS, len(own))
    selections = _selections(problem, most)
    pruned = _selections(problem.only(own), most)
    problem = problem.only(list(dict.fromkeys(term for terms in (own, *selections) for term in terms)))

    parts = (*captures.train, *captures.test) if captures else ()
    samples = (side for part in parts for side in (part.sent, part.feedback))
    workers = Workers(runner, fingerprint(config.model_dump_json(), candidates, *samples))
    start = estimate_as_given(problem)
    designs = _sweep(problem, selections + pruned, workers)
    designs += [start] * (start not in designs)

    confirmations: dict[str, tuple[Design, Confirmation]] = {}

    def confirmed(wanted: Sequence[Design]) -> list[Confirmation]:
        new = {repr(design): design for design in wanted if repr(design) not in confirmations}
        tasks = [((d.layout, d.words), (d.apply(config), captures)) for d in new.values()]
        results = workers.map(confirm, tasks, "confirming on the fixed engine")
        confirmations.update(zip(new, zip(new.values(), results, strict=True), strict=True))
        return [confirmations[repr(design)][1] for design in wanted]

    best = choose(designs, start, request, confirmed)
    spreads = _ranked(problem, best.layout.terms if best else selections[-1])
    tried = list(confirmations.values())
    return Exploration(len(candidates), designs, start, best, tried, spreads, workers.tasks, workers.resumed)
