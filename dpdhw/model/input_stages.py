"""What becomes of `s_axis_in` and its side band before `CoreModel` takes them."""

from dpdhw.fixed import Words
from dpdhw.model.frontend.front_end import FrontEndModel
from dpdhw.model.guards.supervisor import RegisterValues
from dpdhw.spec.config import Config


class NoFrontEnd:
    """Stands for the `FrontEndModel` of a core that has none."""

    factor, delay = 1, 0

    def process(self, words: Words, sideband: Words) -> tuple[Words, Words]:
        return words, sideband

    def write(self, name: str, word: int, index: int = 0) -> None:
        """It has no bits in the shared registers."""

    @property
    def flags(self) -> set[str]:
        return set()

    def registers(self) -> RegisterValues:
        return {}


def frontend_model(config: Config) -> FrontEndModel | NoFrontEnd:
    return FrontEndModel(config) if config.frontend.present else NoFrontEnd()
