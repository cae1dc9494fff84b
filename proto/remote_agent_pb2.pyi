from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class DescribeRequest(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Description(_message.Message):
    __slots__ = ("has_controller",)
    HAS_CONTROLLER_FIELD_NUMBER: _ClassVar[int]
    has_controller: bool
    def __init__(self, has_controller: bool = ...) -> None: ...

class AgentCall(_message.Message):
    __slots__ = ("instance", "id", "slot", "now_s", "deadline_s", "seed", "problem", "message")
    INSTANCE_FIELD_NUMBER: _ClassVar[int]
    ID_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    NOW_S_FIELD_NUMBER: _ClassVar[int]
    DEADLINE_S_FIELD_NUMBER: _ClassVar[int]
    SEED_FIELD_NUMBER: _ClassVar[int]
    PROBLEM_FIELD_NUMBER: _ClassVar[int]
    MESSAGE_FIELD_NUMBER: _ClassVar[int]
    instance: str
    id: int
    slot: int
    now_s: float
    deadline_s: float
    seed: int
    problem: Footprint
    message: AgentMail
    def __init__(self, instance: _Optional[str] = ..., id: _Optional[int] = ..., slot: _Optional[int] = ..., now_s: _Optional[float] = ..., deadline_s: _Optional[float] = ..., seed: _Optional[int] = ..., problem: _Optional[_Union[Footprint, _Mapping]] = ..., message: _Optional[_Union[AgentMail, _Mapping]] = ...) -> None: ...

class Footprint(_message.Message):
    __slots__ = ("links", "served", "rivals", "frames", "beams", "channels", "handover_cost", "backhaul")
    LINKS_FIELD_NUMBER: _ClassVar[int]
    SERVED_FIELD_NUMBER: _ClassVar[int]
    RIVALS_FIELD_NUMBER: _ClassVar[int]
    FRAMES_FIELD_NUMBER: _ClassVar[int]
    BEAMS_FIELD_NUMBER: _ClassVar[int]
    CHANNELS_FIELD_NUMBER: _ClassVar[int]
    HANDOVER_COST_FIELD_NUMBER: _ClassVar[int]
    BACKHAUL_FIELD_NUMBER: _ClassVar[int]
    links: bytes
    served: bytes
    rivals: _containers.RepeatedScalarFieldContainer[int]
    frames: int
    beams: int
    channels: int
    handover_cost: float
    backhaul: Backhaul
    def __init__(self, links: _Optional[bytes] = ..., served: _Optional[bytes] = ..., rivals: _Optional[_Iterable[int]] = ..., frames: _Optional[int] = ..., beams: _Optional[int] = ..., channels: _Optional[int] = ..., handover_cost: _Optional[float] = ..., backhaul: _Optional[_Union[Backhaul, _Mapping]] = ...) -> None: ...

class Backhaul(_message.Message):
    __slots__ = ("feeders", "lasers", "gateway_bps", "feeder_bps", "laser_bps")
    FEEDERS_FIELD_NUMBER: _ClassVar[int]
    LASERS_FIELD_NUMBER: _ClassVar[int]
    GATEWAY_BPS_FIELD_NUMBER: _ClassVar[int]
    FEEDER_BPS_FIELD_NUMBER: _ClassVar[int]
    LASER_BPS_FIELD_NUMBER: _ClassVar[int]
    feeders: bytes
    lasers: bytes
    gateway_bps: float
    feeder_bps: float
    laser_bps: float
    def __init__(self, feeders: _Optional[bytes] = ..., lasers: _Optional[bytes] = ..., gateway_bps: _Optional[float] = ..., feeder_bps: _Optional[float] = ..., laser_bps: _Optional[float] = ...) -> None: ...

class AgentMail(_message.Message):
    __slots__ = ("sender", "topic", "slot", "body")
    SENDER_FIELD_NUMBER: _ClassVar[int]
    TOPIC_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    BODY_FIELD_NUMBER: _ClassVar[int]
    sender: int
    topic: str
    slot: int
    body: bytes
    def __init__(self, sender: _Optional[int] = ..., topic: _Optional[str] = ..., slot: _Optional[int] = ..., body: _Optional[bytes] = ...) -> None: ...

class Actions(_message.Message):
    __slots__ = ("send", "wake_at_s", "transmit")
    class Sending(_message.Message):
        __slots__ = ("to", "topic", "body")
        TO_FIELD_NUMBER: _ClassVar[int]
        TOPIC_FIELD_NUMBER: _ClassVar[int]
        BODY_FIELD_NUMBER: _ClassVar[int]
        to: _containers.RepeatedScalarFieldContainer[int]
        topic: str
        body: bytes
        def __init__(self, to: _Optional[_Iterable[int]] = ..., topic: _Optional[str] = ..., body: _Optional[bytes] = ...) -> None: ...
    SEND_FIELD_NUMBER: _ClassVar[int]
    WAKE_AT_S_FIELD_NUMBER: _ClassVar[int]
    TRANSMIT_FIELD_NUMBER: _ClassVar[int]
    send: _containers.RepeatedCompositeFieldContainer[Actions.Sending]
    wake_at_s: _containers.RepeatedScalarFieldContainer[float]
    transmit: bytes
    def __init__(self, send: _Optional[_Iterable[_Union[Actions.Sending, _Mapping]]] = ..., wake_at_s: _Optional[_Iterable[float]] = ..., transmit: _Optional[bytes] = ...) -> None: ...
