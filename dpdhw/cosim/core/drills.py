"""Provokes a rollback of each cause: first with its bit of ROLLBACK_ENABLE alone clear, then alone set."""

from collections.abc import Iterator

from dpdhw.cosim.core.session import Session
from dpdhw.cosim.core.stimulus import Fault, Piece, Stimulus
from dpdhw.spec.guards import Order, Zones
from dpdhw.spec.training import INDIRECT_UPDATES

EPOCHS = 6  # about as many as the drills take, without a second trial
_ATTEMPTS = 8
_AFTER_JUMP, _DIRECTLY = 64, 32  # updates of each PA


class Drills:
    """The faults strike the PAs of the last zone. `bypass` stays as it is given, but for the saturation."""

    def __init__(self, session: Session, stimulus: Stimulus, signal: Iterator[Piece], bypass: bool) -> None:
        self._session, self._stimulus, self._signal, self._bypass = session, stimulus, signal, bypass
        self._config, zones = session.config, Zones(session.config)
        self._victims = slice(-zones.amplifiers, None)
        self._epoch = zones.epoch * zones.banks
        self._each = self._epoch // zones.amplifiers
        self._rounds = zones.epoch * zones.count // self._config.schedule.observed.shape[1]  # in an epoch
        self._first_round, self._done = session.probes.rounds, session.done

    async def _learn(self, epochs: float, usable: bool = True) -> None:
        """Until the victims have been observed for so many epochs or, within reason, learnt from."""
        session, probes = self._session, self._session.probes
        last_round = probes.rounds + self._rounds * (2 * epochs + 1 if usable else epochs)
        goal = probes.measured[self._victims].sum() + epochs * self._epoch

        def enough() -> bool:
            part = min((probes.rounds - self._first_round) / (EPOCHS * self._rounds), 1)
            session.done = self._done + (1 - self._done) * part
            return probes.rounds >= last_round or (usable and probes.measured[self._victims].sum() >= goal)

        await session.adapt(enough)

    async def _resume(self, fault: Fault | None = None, bypass: bool = False) -> None:
        self._session.streams.signal = self._stimulus.with_fault(self._signal, fault, self._victims)
        await self._session.start(self._bypass or bypass)

    async def _enable(self, cause: str, alone: bool) -> None:
        register = self._session.driver.registers["ROLLBACK_ENABLE"]
        bit = register.field(cause).mask
        await self._session.write(register.name, bit if alone else register.reset ^ bit)

    async def _rollbacks(self) -> int:
        return await self._session.host.call(self._session.driver.read, "ROLLBACK_COUNT")

    async def _provoke(self, cause: str, fault: Fault, epochs: float, usable: bool = True) -> None:
        await self._enable(cause, alone=False)
        await self._resume(fault)
        await self._learn(epochs, usable)
        await self._session.read_back()
        await self._enable(cause, alone=True)
        before = await self._rollbacks()
        await self._resume(fault)
        for _ in range(_ATTEMPTS):
            await self._learn(1 / _ATTEMPTS, usable)
            if await self._rollbacks() != before:
                break
        await self._session.read_back()

    async def _saturate(self) -> None:
        """Coefficients at the ends of their range step beyond it, unless every step points inwards."""
        session = self._session
        for alone in (False, *[True] * _ATTEMPTS):
            await self._enable("diverged_saturation", alone)
            await session.write_coefficients(self._stimulus.extreme_coefficients())
            await session.host.call(session.driver.set_bypass, True)
            before = await self._rollbacks()
            await self._resume(bypass=True)
            await self._learn(1 / 16)
            await session.read_back()
            if alone and await self._rollbacks() != before:
                break

    async def run(self) -> None:
        """From a core that adapts, to a frozen one."""
        session, config = self._session, self._config
        session.streams.sparing = True
        # Each trial has an epoch that is not judged, and one that is. One more tests the result.
        await session.command(Order.ROLLBACK)
        await self._learn(5.125 if Zones(config).tried_twice else 3.125)
        if self._stimulus.drift:
            self._stimulus.drift.jumped = True
            learnt = session.probes.measured[-1]
            await self._learn(max(_AFTER_JUMP, INDIRECT_UPDATES + _DIRECTLY - learnt) / self._each)
        await session.read_back()

        await session.write("ERROR_LIMIT", 0)
        await self._provoke("diverged_error", Fault.NOISE, 0.375)

        words = await session.host.call(session.driver.read_coefficients)
        await session.write_coefficients(words)
        await self._resume()
        await self._learn(1.125)
        await session.read_back()
        await self._saturate()

        await session.write_coefficients(config.coefficient_words(config.pass_through()))
        await self._resume()
        await self._learn(1 / 16)
        await session.read_back()
        await self._provoke("diverged_feedback", Fault.UNUSABLE, 1.125, usable=False)
