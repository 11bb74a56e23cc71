"""The base of every config section."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


class Section(BaseModel):
    """Frozen and strict. A validator's ValueError names a valid value; the loader adds the key.

    A check across keys starts its message with the full key, as in "structure.nu: ...".
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)


def _nested_tuples(value: Any) -> Any:
    return tuple(_nested_tuples(item) for item in value) if isinstance(value, list | tuple) else value


# TOML has only lists, and a frozen section needs tuples.
FromList = BeforeValidator(_nested_tuples)
Pair = Annotated[tuple[float, float], FromList]
