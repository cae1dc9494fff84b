"""The keys of a fault, and of anything else that lasts for a while."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from .fields import Delay, Fraction, Longitude, Section, Whole, Word


class Period(Section):
    start_s: float = Field(0, ge=-1e9, le=1e12)
    end_s: float | None = Field(None, ge=-1e9, le=1e12)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.end_s is not None and self.end_s <= self.start_s:
            raise ValueError("end_s must be later than start_s. Leave it out for no end")
        return self

    def covers(self, time_s: float) -> bool:
        return self.start_s <= time_s and (self.end_s is None or time_s < self.end_s)


_EVENT_KEYS = {  # for each kind, the keys that it needs and those that it may have
    "satellite": (("satellite",), ()),
    "gateway": ((), ("gateway",)),
    "controller": ((), ()),
    "link": (("between",), ()),
    "split": ((), ("satellites", "lon_deg")),
    "noise": ((), ("loss", "duplication", "jitter_ms")),
    "slow": (("delay_ms",), ("satellite",)),
}


class Event(Period):
    kind: Annotated[Literal["satellite", "gateway", "controller", "link", "split", "noise", "slow"], Word]
    satellite: Whole | None = None
    gateway: str | None = None
    between: list[Whole | str] | None = Field(None, min_length=2, max_length=2)
    satellites: list[Whole] | None = Field(None, min_length=1)
    lon_deg: Longitude | None = None
    loss: Fraction | None = None
    duplication: Fraction | None = None
    jitter_ms: Delay | None = None
    delay_ms: Delay | None = None

    @model_validator(mode="after")
    def _fits_kind(self) -> Self:
        needed, allowed = _EVENT_KEYS[self.kind]
        given = self.model_dump(exclude_none=True).keys() - {"kind", "start_s", "end_s"}
        for key in set(needed) - given:
            raise ValueError(f'a "{self.kind}" event needs the key {key}. Add it')
        for key in sorted(given - {*needed, *allowed}):
            raise ValueError(f'a "{self.kind}" event has no key {key}. Remove it, or change the kind')
        if (self.kind == "split" and len(given) != 1) or (self.kind == "noise" and not given):
            raise ValueError(f'a "{self.kind}" event needs one of {", ".join(allowed)}')
        return self
