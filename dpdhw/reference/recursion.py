"""The RPEM recursion in floating point: one engine, which a schedule turns into each method."""

import numpy as np
from numpy.typing import NDArray

from dpdhw.fixed import Complexes
from dpdhw.spec import update_traffic as rules
from dpdhw.spec.schedule import Row, Schedule
from dpdhw.spec.training import Recursion

Reals = NDArray[np.float64]
_PADDING = Row(coefficient=0, term=0, regressor_from=range(0), error_from=range(0), divisor=1)


def _running_sums(values: Complexes, axis: int) -> Complexes:
    """Entry k along `axis` is the sum of the first k, so a difference of two sums any range."""
    return np.insert(np.cumsum(values, axis=axis), 0, 0, axis=axis)


class _Tables:
    """The schedule as arrays [position, update, row], with short blocks padded by rows that do nothing."""

    def __init__(self, schedule: Schedule) -> None:
        size = max(schedule.block_sizes)
        rows = [
            [update.rows + (_PADDING,) * (size - len(update.rows)) for update in round_.updates]
            for round_ in schedule.rounds
        ]
        columns = np.array([[[_fields(row) for row in update] for update in round_] for round_ in rows])
        self.coefficient, self.term, self.regressor_start, self.regressor_stop = columns[..., :4].transpose(
            3, 0, 1, 2
        )
        self.error_start, self.error_stop, divisor = columns[..., 4:].transpose(3, 0, 1, 2)
        self.regressor_weight = 1 / np.maximum(self.regressor_stop - self.regressor_start, 1)
        self.error_weight = 1 / (np.maximum(self.error_stop - self.error_start, 1) * divisor)
        # A round's blocks are neighbours, so a slice reaches them in place.
        self.blocks = [slice(r.updates[0].block, r.updates[-1].block + 1) for r in schedule.rounds]
        self.paths = np.array([schedule.tree_paths[round_.amplifiers] for round_ in schedule.rounds])


def _fields(row: Row) -> tuple[int, ...]:
    regressor, error = row.regressor_from, row.error_from
    return row.coefficient, row.term, regressor.start, regressor.stop, error.start, error.stop, row.divisor


class _TrafficJudge:
    """Directional forgetting, for blocks of one size that every round updates. Arrays are [tree, block]."""

    def __init__(self, shape: tuple[int, ...], block_size: int, lambda_limit: float) -> None:
        self._least_match = (1 - lambda_limit) * 2 ** rules.size_bits(block_size)
        self._tops = np.array([2**rules.FULLNESS_BITS - 1, 2**rules.NOVELTY_BITS - 1])[:, None, None]
        self._per_match = np.array([rules.FULLNESS_PER_MATCH, rules.NOVELTY_PER_MATCH])[:, None, None]
        self._counters = np.broadcast_to(self._tops, (2, *shape))
        self._total, self._usual = np.zeros(shape), np.full(shape, np.inf)
        self._timer, self._updates = np.full(shape, rules.SETTLING_TIMER), 0

    def judge(self, leverage: Reals, errors: Complexes) -> tuple[Reals, NDArray[np.bool_]]:
        """How many times P counts in the coefficients' step, and whether P shrinks."""
        full, novel = self._counters > self._tops // 2
        alarm = ~full & (self._timer > rules.SETTLING_TIMER)
        weight = np.where(alarm, 2.0**rules.BOOST_BITS, full | (self._timer > 0))
        moves = np.where(leverage > self._least_match, self._per_match, -1)
        self._counters = np.minimum(np.maximum(self._counters + moves, 0), self._tops)
        self._total += np.abs(errors.real) + np.abs(errors.imag)
        self._updates += 1
        if self._updates % 2**rules.EPOCH_BITS == 0:
            self._end_epoch()
        self._timer[full] = rules.SETTLING_TIMER
        return weight, full & novel

    def _end_epoch(self) -> None:
        running = self._timer > 0
        settling = running & (self._timer <= rules.SETTLING_TIMER)
        margin = 2.0 ** -np.where(settling, rules.SETTLING_RISE_SHIFT, rules.RISE_SHIFT)
        risen = self._total > self._usual * (1 + margin)
        self._usual = np.where(risen | running, self._total, self._usual)
        self._timer = np.where(risen, rules.ALARM_TIMER, self._timer - running)
        self._total = np.zeros_like(self._total)


class Rpem:
    """All trees and blocks in step.

    P is kept as S S^H (Potter's form), which rounding cannot make indefinite, however long forgetting runs.
    """

    def __init__(
        self, schedule: Schedule, recursion: Recursion, coefficients: Complexes, *, directional: bool = False
    ) -> None:
        self._schedule, self._recursion, self._tables = schedule, recursion, _Tables(schedule)
        self._coefficients = np.ascontiguousarray(coefficients[schedule.tree_coefficients], np.complex128)
        sizes = np.array(schedule.block_sizes)
        used = np.arange(sizes.max()) < sizes[:, None]
        start = np.sqrt(recursion.mu) * used[..., None] * np.eye(sizes.max(), dtype=np.complex128)
        self._roots = np.tile(start, (schedule.structure.trees, 1, 1, 1))
        self._forgetting = [recursion.lambda0] * len(sizes)
        self._rounds_done = 0
        blocks = self._roots.shape[:2]
        self._judge = _TrafficJudge(blocks, sizes.max(), recursion.lambda_limit) if directional else None

    @property
    def coefficients(self) -> Complexes:
        """In the order of Definition 1."""
        vector = np.empty(self._coefficients.size, dtype=np.complex128)
        vector[self._schedule.tree_coefficients] = self._coefficients
        return vector

    @property
    def covariance(self) -> Complexes:
        """P as [tree, block, row, row]; short blocks are padded with zeros."""
        return self._roots @ self._roots.conj().swapaxes(-1, -2)

    def run(self, sent: Complexes, terms: Complexes) -> Complexes:
        """The next rounds: `sent` [round, observation] and the feedback's terms [round, observation, Q].

        Returns each observation's error before its update.
        """
        tables, trees, count = self._tables, self._schedule.structure.trees, len(sent)
        positions = [self._schedule.position(self._rounds_done + n) for n in range(count)]
        self._rounds_done += count
        terms = terms.reshape(count, trees, -1, terms.shape[-1])
        regressors = self._regressors(terms, np.array(positions))
        errors = sent.reshape(count, trees, -1).astype(np.complex128)
        error_sums = np.zeros((trees, errors.shape[2] + 1), dtype=np.complex128)
        tree_starts = np.arange(trees)[:, None, None] * self._coefficients.shape[1]
        flat = self._coefficients.reshape(-1)
        for at, observed, regressor, error in zip(positions, terms, regressors, errors, strict=True):
            error -= (observed * self._coefficients.take(tables.paths[at], axis=1)).sum(axis=-1)
            error.cumsum(axis=1, out=error_sums[:, 1:])
            total = error_sums.take(tables.error_stop[at], 1) - error_sums.take(tables.error_start[at], 1)
            if self._judge:
                gain = self._update_directionally(self._judge, regressor, error)
            else:
                gain = self._update_blocks(tables.blocks[at], regressor)
            step = gain * total * tables.error_weight[at]
            np.add.at(flat, (tree_starts + tables.coefficient[at]).ravel(), step.ravel())
        return errors.reshape(count, -1)

    def _regressors(self, terms: Complexes, positions: NDArray[np.int64]) -> Complexes:
        """[round, tree, update, 1, row]."""
        tables, sums = self._tables, _running_sums(terms, axis=2)
        rounds, term = np.arange(len(terms))[:, None, None], tables.term[positions]
        totals = sums[rounds, :, tables.regressor_stop[positions], term]
        totals -= sums[rounds, :, tables.regressor_start[positions], term]
        means = totals * tables.regressor_weight[positions][..., None]
        return np.ascontiguousarray(np.moveaxis(means, -1, 1))[..., None, :]

    def _update_blocks(self, blocks: slice, regressor: Complexes) -> Complexes:
        """Update P, and return the gain P psi* as it is afterwards."""
        rho, lambda_limit, p_limit = (
            self._recursion.rho,
            self._recursion.lambda_limit,
            self._recursion.p_limit,
        )
        xi = min(rho * self._forgetting[blocks.start] + 1 - rho, lambda_limit)
        self._forgetting[blocks.start] = xi
        roots = self._roots[:, blocks]
        parts = roots.view(np.float64)
        largest = np.vecdot(parts, parts).max(axis=-1)[..., None, None]
        forgetting = np.where(largest < p_limit, xi, 1.0)
        projected = regressor @ roots
        z = np.vecdot(projected, projected).real[..., None] + forgetting
        gain = roots @ (projected.conj() / z).swapaxes(-1, -2)
        roots -= gain * (projected / (1 + np.sqrt(forgetting / z)))
        parts /= np.sqrt(forgetting)
        return gain[..., 0]

    def _update_directionally(
        self, judge: _TrafficJudge, regressor: Complexes, errors: Complexes
    ) -> Complexes:
        """Likewise. P never grows, and shrinks only where the judge finds the traffic novel."""
        projected = regressor @ self._roots
        leverage = np.vecdot(projected, projected).real[..., None]
        weight, shrinks = (each[..., None, None] for each in judge.judge(leverage[..., 0, 0], errors))
        z = 1 + weight * leverage
        gain = self._roots @ (projected.conj() * (weight / z)).swapaxes(-1, -2)
        self._roots -= gain * (projected * (shrinks / 2))
        return gain[..., 0]
