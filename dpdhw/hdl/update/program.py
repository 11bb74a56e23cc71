"""Compiles a round of the schedule into timed instructions for the MACs and the coefficient unit."""

from dataclasses import dataclass
from enum import IntEnum, auto

from dpdhw.hdl.update.geometry import Geometry, Left, Pass, Result, Right
from dpdhw.hdl.update.player import Instruction, Timed
from dpdhw.hdl.update.timetable import Task, assign_starts
from dpdhw.spec.schedule import BlockUpdate, Round, Row
from dpdhw.spec.update_formats import Weight


@dataclass(frozen=True)
class Timing:
    """Cycles from an instruction's last tick until an instruction that uses its result may start."""

    passes: dict[Pass, int]  # for NORM, until Potter's factor is ready
    inverse: int  # from NORM to 1 / Z
    operation: int
    step: int
    norm_interval: int  # the scalar unit takes a block no more often than this
    step_interval: int  # likewise for two steps of one coefficient
    operation_skew: int  # how much sooner the coefficient unit fetches its operands than the MACs


class _Urgency(IntEnum):
    """What leads to the slow reciprocals goes first, and the rest fills the wait for them."""

    NORM = auto()
    PROJECT = auto()
    REGRESSOR = auto()
    SCALE = auto()
    GAIN = auto()
    RESIDUAL = auto()
    DOWNDATE = auto()
    STEP = auto()


class RoundProgram:
    """The work of one batch. It is over after `cycles`."""

    def __init__(self, geometry: Geometry, timing: Timing, round_: Round) -> None:
        self._geometry, self._formats, self._timing, self._round = geometry, geometry.formats, timing, round_
        self._terms = geometry.config.structure.term_count
        self._sweeps: dict[Task, Instruction] = {}
        self._operations: dict[Task, list[Instruction]] = {}
        self._last_norm: Task | None = None
        self._scaled_errors = 0
        for tree in range(geometry.trees):
            self._add_tree(tree)
        assign_starts([*self._sweeps, *self._operations])

        self.sweeps: Timed = sorted(
            ((t.start, sweep) for t, sweep in self._sweeps.items()), key=lambda s: s[0]
        )
        self.operations: Timed = [
            (task.start + timing.operation_skew + n, operation)
            for task in sorted(self._operations, key=lambda task: task.start)
            for n, operation in enumerate(self._operations[task])
        ]
        self.cycles = max(
            max(task.end for task in self._sweeps) + timing.passes[Pass.DOWNDATE],
            max(task.end for task in self._operations) + timing.step,
        )

    def _add_tree(self, tree: int) -> None:
        residuals = [self._add_residual(tree, position) for position in range(len(self._round.amplifiers))]
        # Every error must see the old coefficients, and steps of a shared coefficient keep their order.
        before_step = [(task, 0) for task in residuals]
        for number, update in enumerate(self._round.updates):
            slot = tree * len(self._round.updates) + number
            context = {"slot": slot, "gate": tree if self._geometry.schedule.averages else slot}
            norm, gain = self._add_sweeps(tree, update, context)
            if self._geometry.config.training.is_directional:  # whose judge reads the residual
                norm.after.append((residuals[number], self._timing.operation))
            step = self._add_step(tree, update, context, residuals, norm)
            step.after += [(gain, self._timing.passes[Pass.GAIN]), *before_step]
            before_step = [(step, max(0, self._timing.step_interval - step.cycles))]

    def _observation(self, tree: int, position: int) -> int:
        return tree * len(self._round.amplifiers) + position

    def _add_operations(self, urgency: _Urgency, operations: list[Instruction]) -> Task:
        task = Task("macs" if self._formats.shares_a_mac else "coefficients", len(operations), urgency)
        self._operations[task] = operations
        return task

    def _sum(self, products: list[Instruction], shift: int, **result: int) -> list[Instruction]:
        products[0]["first"] = 1
        products[-1].update(result, shift=shift + self._geometry.lift)
        return products

    def _weigh(self, left: Left, addresses: list[int], weight: Weight) -> list[Instruction]:
        common = {
            "left": left,
            "right": Right.WEIGHT,
            "right_address": self._geometry.weights.index(weight.mantissa),
            "useful": len(addresses) > 1 or abs(weight.mantissa).bit_count() > 1,
        }
        return [{**common, "left_address": address} for address in addresses]

    def _add_residual(self, tree: int, position: int) -> Task:
        geometry, config = self._geometry, self._geometry.config
        amplifier, observation = self._round.amplifiers[position], self._observation(tree, position)
        fractions = [format_.fraction for format_ in config.coefficient_formats]
        coarse: list[Instruction] = []
        fine = self._weigh(Left.SENT, [observation], geometry.sent_weight)
        fine[0]["refines"] = 1
        for term, coefficient in enumerate(geometry.schedule.tree_paths[amplifier].tolist()):
            product = {
                "left": Left.TERM,
                "left_address": observation * self._terms + term,
                "right": Right.COEFFICIENT,
                "coefficient": tree * geometry.tree_coefficients + coefficient,
                "gate": observation * (geometry.banks > 1),  # by which its bank is found
                "useful": 1,
            }
            (coarse if fractions[term] < max(fractions) else fine).append(product)
        operations = self._sum(
            coarse + fine,
            geometry.sent_weight.shift,
            result=Result.OBSERVED_RESIDUAL,
            result_address=observation,
            tag=tree * config.structure.shares[-1] + amplifier,
            gate=observation // geometry.observations_per_gate,
        )
        urgency = _Urgency.REGRESSOR if config.training.is_directional else _Urgency.RESIDUAL
        return self._add_operations(urgency, operations)

    def _add_regressor(self, tree: int, update: BlockUpdate, slot: int) -> Task:
        operations = []
        nonzero = [(number, row) for number, row in enumerate(update.rows) if row.regressor_from]
        for entry, (number, row) in enumerate(nonzero):
            weight = self._formats.regressor_weight(len(row.regressor_from))
            addresses = [self._observation(tree, n) * self._terms + row.term for n in row.regressor_from]
            operations += self._sum(
                self._weigh(Left.TERM, addresses, weight),
                weight.shift,
                result=Result.REGRESSOR,
                result_address=slot << self._geometry.row_bits | entry,
                tag=number * self._geometry.chunks(len(update.rows)),
            )
        return self._add_operations(_Urgency.REGRESSOR, operations)

    def _add_sweeps(self, tree: int, update: BlockUpdate, context: Instruction) -> tuple[Task, Task]:
        geometry, waits, size = self._geometry, self._timing.passes, len(update.rows)
        chunks = geometry.chunks(size)
        common = {
            **context,
            "tree": tree * geometry.restarts_trees,
            "block": tree * len(geometry.block_starts) + update.block,
            "root": tree * geometry.tree_words + geometry.block_starts[update.block],
            "last_macs": size - (chunks - 1) * geometry.macs,
        }

        def sweep(kind: Pass, outer: int, inner: int, *after: tuple[Task, int]) -> Task:
            task = Task("macs", outer * inner, _Urgency[kind.name], list(after))
            self._sweeps[task] = {**common, "kind": kind, "outer_last": outer - 1, "inner_last": inner - 1}
            return task

        regressor = self._add_regressor(tree, update, context["slot"])
        nonzero = sum(bool(row.regressor_from) for row in update.rows)
        project = sweep(Pass.PROJECT, chunks, nonzero, (regressor, self._timing.operation))
        norm = sweep(Pass.NORM, 1, chunks, (project, waits[Pass.PROJECT]))
        if self._last_norm:
            norm.after.append((self._last_norm, max(0, self._timing.norm_interval - chunks)))
        self._last_norm = norm
        gain = sweep(Pass.GAIN, size, chunks, (project, waits[Pass.PROJECT]))
        scale = sweep(Pass.SCALE, 1, chunks, (norm, waits[Pass.NORM]), (gain, 0))  # it overwrites h
        sweep(Pass.DOWNDATE, size, chunks, (scale, waits[Pass.SCALE]), (gain, waits[Pass.GAIN]))
        return norm, gain

    def _add_scaled_error(
        self, tree: int, row: Row, slot: int, residuals: list[Task], norm: Task
    ) -> tuple[Task, int]:
        """The row's error over Z, and where it is kept."""
        formats, wait = self._formats, self._timing.operation
        address, self._scaled_errors = self._scaled_errors, self._scaled_errors + 1
        sources = [self._observation(tree, n) for n in row.error_from]
        source, after = sources[0], [(residuals[n], wait) for n in row.error_from]
        weight = formats.error_weight(len(sources), row.divisor)
        if weight.mantissa != 1 << weight.shift:
            source = self._geometry.observations + address
            products = self._weigh(Left.RESIDUAL, sources, weight)
            mean = self._add_operations(
                _Urgency.RESIDUAL,
                self._sum(products, weight.shift, result=Result.RESIDUAL, result_address=source),
            )
            mean.after, after = after, [(mean, wait)]
        product = {
            "left": Left.RESIDUAL,
            "left_address": source,
            "right": Right.INVERSE,
            "slot": slot,
            "useful": 1,
        }
        scaled = self._add_operations(
            _Urgency.SCALE,
            self._sum([product], formats.scaling_shift, result=Result.SCALED, result_address=address),
        )
        scaled.after = [*after, (norm, self._timing.inverse)]
        return scaled, address

    def _add_step(
        self, tree: int, update: BlockUpdate, context: Instruction, residuals: list[Task], norm: Task
    ) -> Task:
        geometry, slot = self._geometry, context["slot"]
        errors: dict[tuple[range, int], tuple[Task, int]] = {}
        operations = []
        for number, row in enumerate(update.rows):
            key = (row.error_from, row.divisor)
            if key not in errors:
                errors[key] = self._add_scaled_error(tree, row, slot, residuals, norm)
            product = {
                **context,
                "left": Left.GAIN,
                "left_address": slot << geometry.row_bits | number,
                "right": Right.SCALED,
                "right_address": errors[key][1],
                "coefficient": tree * geometry.tree_coefficients + row.coefficient,
                "useful": 1,
            }
            operations += self._sum(
                [product], self._formats.step_shift(row.term, row.divisor), result=Result.STEP
            )
        step = self._add_operations(_Urgency.STEP, operations)
        step.after = [(scaled, self._timing.operation) for scaled, _ in errors.values()]
        return step
