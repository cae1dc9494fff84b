"""Every scenario key, with its default and its range. docs/scenario.md gives their meanings."""

import math
import re
from datetime import date, datetime
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from ..errors import MAX_FRAMES, MAX_GATEWAYS, MAX_SATELLITES, MAX_SLOTS, MAX_USERS, quote
from ..files.values import as_utc, parse_time
from ..slot import Rules
from ..users.countries import find_countries
from . import presets
from .event_keys import Event, Period
from .fields import Delay, Fraction, Latitude, Longitude, Section, Whole, Word, preset_named
from .radio_keys import Radio


def _moment(value: Any) -> datetime:
    try:
        moment = as_utc(value) if isinstance(value, datetime) else parse_time(str(value))
    except (ValueError, OverflowError) as error:
        raise ValueError(f"{quote(value)} {error}. Write it as 2026-03-26T12:00:00Z") from None
    if not date(1957, 1, 1) <= moment.date() < date(2100, 1, 1):
        raise ValueError(f"the year {moment.year} is out of range. Use 1957 to 2099")
    return moment


def _names(value: Any) -> str | list[str]:
    """A code such as 47 is a name too."""
    given = value if isinstance(value, list | tuple) else [value]
    if not given or not all(type(name) in (str, int) and str(name).strip() for name in given):
        raise ValueError(f'{quote(value)} is not a name. Give one such as "Kenya", or a list of them')
    names = [str(name).strip() for name in given]
    return names if given is value else names[0]


Names = Annotated[str | list[str], BeforeValidator(_names)]


def _exclusive(data: Any, *groups: tuple[str, ...]) -> None:
    given = [next(key for key in group if key in data) for group in groups if any(key in data for key in group)]
    if len(given) > 1:
        raise ValueError(f"{given[0]} and {given[1]} exclude each other. Keep one")


BOX = ("south", "north", "west", "east")
PAPER_BOX = {"south": 40.0, "north": 55.25, "west": 4.75, "east": 30.0}
PAPERS_COUNTING = {"model": "places", "rounding": "up"}

ALTERNATIVES: dict[str, tuple[tuple[str, ...], ...]] = {
    "region": (BOX, ("file", "name"), ("country",)),
    "cells": (("size_deg",), ("h3_resolution",)),
    "constellation": (("preset",), ("file",), ("shell",)),
    "radio": (("power_w",), ("flux_dbw_m2_mhz",)),
    "network": (("gateway",), ("gateway_file",)),
}
"""Keys that exclude each other. An override of one drops the others."""


class Region(Section):
    south: Latitude = PAPER_BOX["south"]
    north: Latitude = PAPER_BOX["north"]
    west: Longitude = PAPER_BOX["west"]
    east: Longitude = PAPER_BOX["east"]
    file: str | None = None
    name: Names | None = None
    country: Names | None = None
    neighbours_km: float = Field(default=0, ge=0, le=20_100)
    satellites: Annotated[Literal["visible", "overhead"] | None, Word] = None

    @field_validator("country")
    @classmethod
    def _on_the_map(cls, country: str | list[str] | None) -> str | list[str] | None:
        if country is not None:
            find_countries(country)
        return country

    @model_validator(mode="after")
    def _has_area(self) -> Self:
        if self.south >= self.north:
            raise ValueError(f"south ({self.south:g}) must be less than north ({self.north:g}). Set both")
        if self.west == self.east or self.east - self.west > 360 or self.west - self.east >= 360:
            raise ValueError("from west to east must be more than 0 and at most 360 degrees. All round is -180 to 180")
        if self.name is not None and self.file is None:
            raise ValueError("name picks features from a file. Set file too, or use country")
        return self


class Grid(Section):
    size_deg: float = Field(0.25, ge=1e-4, le=30)
    h3_resolution: Annotated[Whole, Field(ge=0, le=12)] | None = None


def _name(value: Any) -> Any:
    return str(value) if type(value) is int else value  # a column or a sheet may be called 2020


class Population(Section):
    model: Annotated[Literal["places", "national"] | None, Word] = None
    rounding: Annotated[Literal["up", "total"] | None, Word] = None
    file: str | list[str] | None = None
    column: Annotated[str | None, BeforeValidator(_name)] = None
    layer: Annotated[str | None, BeforeValidator(_name)] = None
    band: Annotated[Whole, Field(ge=1)] | None = None
    active_fraction: float = Field(0.001, gt=0, le=1)

    @field_validator("file", mode="before")
    @classmethod
    def _names_files(cls, value: Any) -> Any:
        names = value if isinstance(value, list) and value else [value]
        if value is not None and not all(isinstance(name, str) for name in names):
            raise ValueError(f'{quote(value)} is not a file. Write "people.tif", "tiles/*.tif" or ["a.tif", "b.tif"]')
        return value

    @model_validator(mode="after")
    def _has_a_file(self) -> Self:
        if self.file is None and (self.column, self.layer, self.band) != (None, None, None):
            raise ValueError("column, layer and band choose from a file. Set file too, or remove them")
        return self


class Shell(Section):
    altitude_km: float = Field(ge=160, le=40_000)
    inclination_deg: float = Field(ge=0, le=180)
    planes: Whole = Field(ge=1, le=MAX_SATELLITES)
    satellites_per_plane: Whole = Field(ge=1, le=MAX_SATELLITES)
    pattern: Annotated[Literal["delta", "star"], Word] = "delta"
    phasing: Whole = Field(default=0, ge=0, le=MAX_SATELLITES)
    raan_deg: float = Field(default=0, ge=-360, le=360)
    lasers: bool = True


class Constellation(Section):
    preset: Annotated[str | None, Word] = None
    file: str | None = None
    shell: list[Shell] | None = Field(None, min_length=1)
    name: str | None = None
    min_altitude_km: float | None = Field(None, ge=0)
    max_altitude_km: float | None = Field(None, ge=0)
    min_elevation_deg: float = Field(25, ge=0, lt=90)

    @property
    def shells(self) -> list[Shell]:
        return self.shell or [Shell(**keys) for keys in preset_named(self.preset or "paper", presets.CONSTELLATIONS)]

    @model_validator(mode="after")
    def _fits(self) -> Self:
        total = sum(shell.planes * shell.satellites_per_plane for shell in self.shells)
        if total > MAX_SATELLITES:
            raise ValueError(f"{total:,} satellites are over the limit of {MAX_SATELLITES:,}. Use fewer")
        if self.file is None and (self.name, self.min_altitude_km, self.max_altitude_km) != (None, None, None):
            raise ValueError("name, min_altitude_km and max_altitude_km filter a file. Set file too, or remove them")
        return self


class Ground(Section):
    solver: Annotated[Literal["native", "clarabel"], Word] = "native"
    iterations: Whole = Field(2, ge=1, le=1000)
    beta: float = Field(0.1, ge=0, le=1e6)
    tau: float = Field(1.0, ge=1e-6, le=1e6)
    horizon_slots: Whole = Field(1, ge=1, le=100)
    look_ahead_slots: Whole = Field(0, ge=0, le=200)
    fallback: Literal["hold", "onboard", "onboard-market"] | str = "hold"

    @field_validator("fallback", mode="before")
    @classmethod
    def _names_a_policy(cls, value: Any) -> str:
        text = str(value).strip()
        if text.lower() in ("hold", "onboard", "onboard-market"):
            return text.lower()
        if not isinstance(value, str) or not re.fullmatch(r"\w[\w.]*:\w+|grpc://\S+", text):
            raise ValueError(
                f"{quote(value)} does not decide on board. Use 'hold', 'onboard' or 'onboard-market', or your own "
                "module:Class or grpc://HOST:PORT"
            )
        return text


class Onboard(Section):
    solver: Annotated[Literal["water-filling", "clarabel"], Word] = "water-filling"
    rounds: Whole = Field(20, ge=1, le=1000)
    neighbours: Whole = Field(4, ge=1, le=1000)


class Compute(Section):
    controller_ms: Delay = 50
    satellite_ms: Delay = 2
    controller_ahead_ms: Delay = 15
    controller_beams_ms: Delay = 1500
    satellite_beams_ms: Delay = 100
    measured: bool = False


class Gateway(Section):
    name: str
    lat_deg: Latitude
    lon_deg: Longitude


class Network(Section):
    lead_s: float | None = Field(None, gt=0)
    extra_latency_ms: Delay = 0
    ground_latency_ms: Delay = 0
    satellite_latency_ms: Delay = 0
    jitter_ms: Delay = 0
    loss: Fraction = 0
    duplication: Fraction = 0
    hop_ms: Delay = 1
    rate_mbps: float = Field(100, ge=1e-6)
    inter_satellite: Annotated[Literal["auto", "grid", "nearest", "none"], Word] = "auto"
    min_elevation_deg: float = Field(10, ge=0, lt=90)
    gateway: list[Gateway] | None = Field(None, max_length=MAX_GATEWAYS)
    gateway_file: str | None = None
    gateway_filter: list[str] | None = Field(None, max_length=MAX_GATEWAYS)

    @field_validator("gateway_filter", mode="before")
    @classmethod
    def _as_conditions(cls, given: Any) -> list[str] | None:
        """Each as "column=value". In a lone text, a comma parts two only where another column follows."""
        if given is None:
            return None
        if isinstance(given, str):
            given = re.split(r",(?=[^,=]*=)", given.strip(", "))
        conditions = []
        for text in given if isinstance(given, list | tuple) else [given]:
            column, equals, value = (part.strip(" \t\"'") for part in str(text).partition("="))
            if not (isinstance(text, str) and column and equals) or re.search(r"^\[|[!<>~^*]=|==", f"{column}={value}"):
                raise ValueError(f'{quote(text)} is not column=value. Write it as ["type=gateway", "status=live"]')
            conditions.append(f"{column}={value}")
        return conditions

    @model_validator(mode="after")
    def _filter_has_a_file(self) -> Self:
        if self.gateway_filter and self.gateway_file is None:
            raise ValueError(
                "gateway_filter picks rows of gateway_file, which is not set. Set it, or make the filter []"
            )
        return self


class BackhaulLimits(Section):
    feeder_gbps: float | None = Field(None, ge=1e-6, le=1e9)
    gateway_gbps: float | None = Field(None, ge=1e-6, le=1e9)
    laser_gbps: float | None = Field(None, ge=0, le=1e9)

    @property
    def is_on(self) -> bool:
        return (self.feeder_gbps, self.gateway_gbps, self.laser_gbps) != (None, None, None)


class Surge(Period):
    lat_deg: Latitude
    lon_deg: Longitude
    radius_km: float = Field(gt=0)
    factor: float = Field(ge=0, le=1e6)


class Fixed(Section):
    cell: Whole = Field(ge=0)
    users: Whole = Field(ge=0, le=MAX_USERS)


class Demand(Section):
    factor: float = Field(1, ge=0, le=1e6)
    user_mbps: float | None = Field(None, ge=1e-9, le=1e9)
    daily_amplitude: Fraction = 0
    peak_hour: float = Field(20, ge=0, le=24)
    drift: Fraction = 0
    surge: list[Surge] = Field([])
    fixed: list[Fixed] = Field([])
    file: str | None = None


class Weather(Section):
    exceeded_percent: float | None = Field(None, ge=0.001, le=5)


class Cluster(Section):
    runtime: Annotated[Literal["ray", "local"], Word] = "ray"
    max_actors: Annotated[Whole, Field(ge=1)] | None = None
    controller_resource: str | None = None
    timeout_s: float = Field(300, ge=1, le=1e6)
    agent_timeout_s: float = Field(10, ge=0.01, le=1e6)


class Scenario(Section):
    """A checked scenario. Make one with `load_scenario`."""

    start: Annotated[datetime, BeforeValidator(_moment)] | None = None
    slots: Whole = Field(12, ge=1, le=MAX_SLOTS)
    slot_s: float = Field(10, ge=0.01, le=3600)
    frame_ms: float = Field(10, ge=1e-6)
    seed: Whole = Field(0, ge=0, lt=2**63)
    handover_cost: float = Field(0.3, ge=0, lt=1)
    region: Region
    cells: Grid
    population: Population
    constellation: Constellation
    radio: Radio
    ground: Ground
    onboard: Onboard
    compute: Compute
    network: Network
    backhaul: BackhaulLimits
    demand: Demand
    weather: Weather
    cluster: Cluster
    event: list[Event] = Field([])

    @model_validator(mode="before")
    @classmethod
    def _with_every_section(cls, data: dict[str, Any]) -> dict[str, Any]:
        for name, groups in ALTERNATIVES.items():
            if isinstance(data.get(name), dict):
                _exclusive({f"{name}.{key}" for key in data[name]}, *(tuple(f"{name}.{k}" for k in g) for g in groups))
        return {name: {} for name, field in cls.model_fields.items() if field.is_required()} | data

    @model_validator(mode="after")
    def _times_fit(self) -> Self:
        frames = self.slot_s * 1000 / self.frame_ms
        if not 1 <= round(frames) <= MAX_FRAMES or abs(frames - round(frames)) > 1e-6:
            raise ValueError(
                f"slot_s holds {frames:g} frames of frame_ms. Change one, for a whole number from 1 to {MAX_FRAMES:,}"
            )
        if self.lead_s > self.slot_s:
            raise ValueError("network.lead_s is longer than slot_s. To plan further ahead, raise ground.horizon_slots")
        return self

    @model_validator(mode="after")
    def _rain_is_defined(self) -> Self:
        if self.weather.exceeded_percent is not None and not 1 <= self.radio.frequency_ghz <= 55:
            raise ValueError(
                f"weather.exceeded_percent needs a radio.frequency_ghz from 1 to 55, where ITU-R P.618 holds, not "
                f"{self.radio.frequency_ghz:g}. Change one of the two"
            )
        return self

    @property
    def rules(self) -> Rules:
        frames, user_bps = round(self.slot_s * 1000 / self.frame_ms), (self.demand.user_mbps or math.inf) * 1e6
        return Rules(frames, self.radio.beams, self.handover_cost, self.radio.channels, user_bps)

    @property
    def lead_s(self) -> float:
        return self.network.lead_s or min(5.0, self.slot_s / 2)

    @property
    def satellite_rule(self) -> str:
        """`region.satellites`. The paper's rule is the default only for its own region and constellation, by value."""
        if self.region.satellites:
            return self.region.satellites
        fleet = self.constellation
        orbits = [shell.model_copy(update={"lasers": True}) for shell in fleet.shells]
        papers_fleet = fleet.file is None and orbits == Constellation.model_validate({}).shells
        return "overhead" if papers_fleet and self.region.model_dump() == Region().model_dump() else "visible"

    @property
    def counting(self) -> Population:
        """`population`, with its model and rounding. The paper's are the default only for its own box, by value."""
        region, given = self.region, self.population
        is_papers = region.file is region.country is None and region.model_dump(include=set(BOX)) == PAPER_BOX
        default = PAPERS_COUNTING if is_papers else {"model": "national", "rounding": "total"}
        return given.model_copy(update={key: getattr(given, key) or value for key, value in default.items()})

    @property
    def look_ahead_slots(self) -> int:
        """With no handover cost the slots are independent, so there is nothing to look for."""
        return self.ground.look_ahead_slots if self.handover_cost else 0

    @property
    def overhead_only(self) -> bool:
        return self.satellite_rule == "overhead"

    def with_rules_of(self, other: "Scenario") -> "Scenario":
        """Where a default that goes by the region is not set, it is the other's."""
        region = self.region.model_copy(update={"satellites": self.region.satellites or other.satellite_rule})
        counting = {key: getattr(self.population, key) or getattr(other.counting, key) for key in PAPERS_COUNTING}
        return self.model_copy(update={"region": region, "population": self.population.model_copy(update=counting)})

    def resolved(self) -> dict[str, Any]:
        """Every key with its value, as JSON that loads to the same scenario even if defaults change."""
        keys = self.model_dump(mode="json", exclude_none=True)
        keys["region"]["satellites"] = self.satellite_rule
        unused = {"model"} if self.population.file else None
        keys["population"] = self.counting.model_dump(mode="json", exclude_none=True, exclude=unused)
        keys["network"]["lead_s"] = self.lead_s
        for name, groups in ALTERNATIVES.items():
            if any(key in keys[name] for group in groups[1:] for key in group):
                keys[name] = {key: value for key, value in keys[name].items() if key not in groups[0]}
        return keys
