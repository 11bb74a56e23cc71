"""The base of every config section."""

from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationInfo, field_validator
from pydantic_core import PydanticCustomError


class Section(BaseModel):
    """Frozen and strict. A validator's ValueError says what the user may have meant; the loader adds the key.

    A check across keys starts its message with the full key, as in "structure.nu: ...".
    """

    model_config = ConfigDict(frozen=True, extra="forbid", strict=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _no_lookalike_choice(cls, value: Any, info: ValidationInfo) -> Any:
        # Even in strict mode, pydantic takes true and 1.0 for a choice of 1.
        annotation = cls.model_fields[str(info.field_name)].annotation
        is_choice = get_origin(annotation) is Literal and isinstance(value, bool | float)
        if is_choice and type(value) not in map(type, get_args(annotation)):
            raise PydanticCustomError("choice_type", "it has the wrong type")
        return value


def _nested_tuples(value: Any) -> Any:
    return tuple(_nested_tuples(item) for item in value) if isinstance(value, list | tuple) else value


# TOML has only lists, and a frozen section needs tuples.
FromList = BeforeValidator(_nested_tuples)
Pair = Annotated[tuple[float, float], FromList]
