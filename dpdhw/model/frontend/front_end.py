"""A config's whole front end, with its registers."""

import numpy as np

from dpdhw.model.frontend.chain import ChainModel
from dpdhw.spec.config import Config
from dpdhw.spec.frontend.plan import canceller_plan, frontend_stages, peak_level_word
from dpdhw.spec.registers.frontend import COUNTERS, frontend_group
from dpdhw.spec.registers.layout import WORD_BITS


class FrontEndModel(ChainModel):
    """A write acts as it does in the hardware once all beats taken so far have been answered."""

    def __init__(self, config: Config) -> None:
        super().__init__(frontend_stages(config), config.structure.inputs, peak_level_word(config))
        self._group = frontend_group(config)
        self._registers = {register.name: register for register in self._group.registers}
        self._held_part = 0
        self._next_pulse = np.zeros((0, 2), dtype=np.int64)
        if self._registers:
            self._next_pulse = np.array(canceller_plan(config).pulse)

    def write(self, name: str, word: int, index: int = 0) -> None:
        """To a register of the front end, or to CONTROL, COMMAND or FLAGS, of which it reads its own bits."""
        group = self._group
        shared = {"CONTROL": group.control, "COMMAND": group.command, "FLAGS": group.flags}
        fields = shared[name] if name in shared else self._registers[name].fields
        for value in (field.extract(word) for field in fields):
            match name:
                case "CONTROL":
                    self.set(bypass=bool(value))
                case "COMMAND" if value:
                    self.set(pulse=self._next_pulse.copy())
                case "FLAGS" if value:
                    self.saturated = False
                case "PEAK_LEVEL":
                    self.set(level=value)
                case "PEAK_HOLD":
                    self.set(hold=value)
                case "PULSE_I":
                    self._held_part = value
                case "PULSE_Q":
                    self._next_pulse[index] = self._held_part, value

    @property
    def flags(self) -> set[str]:
        return {"frontend_saturated"} if self.saturated else set()

    def registers(self) -> dict[tuple[str, int], int]:
        """The counters and the next pulse, by name and index. Signed values are negative numbers."""
        if not self._registers:
            return {}
        values = {(name, 0): self.count(event) % (1 << WORD_BITS) for name, event in COUNTERS.items()}
        for index, (real, imaginary) in enumerate(self._next_pulse.tolist()):
            values |= {("PULSE_I", index): real, ("PULSE_Q", index): imaginary}
        return values
