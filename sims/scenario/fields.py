"""The kinds of value that scenario keys take."""

from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from ..errors import quote, suggest


def _whole(value: Any) -> Any:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _word(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


Whole = Annotated[int, BeforeValidator(_whole)]
Word = BeforeValidator(_word)
Latitude = Annotated[float, Field(ge=-90, le=90)]
Longitude = Annotated[float, Field(ge=-180, le=360)]
Fraction = Annotated[float, Field(ge=0, le=1)]
Delay = Annotated[float, Field(ge=0, le=1e9)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
Loss = Annotated[float, Field(ge=0, le=300)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)


def preset_named(name: Any, known: dict[str, Any]) -> Any:
    if not isinstance(name, str) or _word(name) not in known:
        raise ValueError(f"there is no preset {quote(name)}. {suggest(str(name), known)}")
    return known[_word(name)]
