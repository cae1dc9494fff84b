from google.protobuf import struct_pb2 as _struct_pb2
from google.protobuf.internal import containers as _containers
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Nothing(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Status(_message.Message):
    __slots__ = ("state", "policy", "finished_slots", "slot_s", "interruptions", "followers", "figures", "keys", "events", "agents", "ready", "trouble", "pending_changes", "kept_from")
    class FiguresEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    STATE_FIELD_NUMBER: _ClassVar[int]
    POLICY_FIELD_NUMBER: _ClassVar[int]
    FINISHED_SLOTS_FIELD_NUMBER: _ClassVar[int]
    SLOT_S_FIELD_NUMBER: _ClassVar[int]
    INTERRUPTIONS_FIELD_NUMBER: _ClassVar[int]
    FOLLOWERS_FIELD_NUMBER: _ClassVar[int]
    FIGURES_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    EVENTS_FIELD_NUMBER: _ClassVar[int]
    AGENTS_FIELD_NUMBER: _ClassVar[int]
    READY_FIELD_NUMBER: _ClassVar[int]
    TROUBLE_FIELD_NUMBER: _ClassVar[int]
    PENDING_CHANGES_FIELD_NUMBER: _ClassVar[int]
    KEPT_FROM_FIELD_NUMBER: _ClassVar[int]
    state: str
    policy: str
    finished_slots: int
    slot_s: float
    interruptions: int
    followers: int
    figures: _containers.ScalarMap[str, float]
    keys: _struct_pb2.Struct
    events: _containers.RepeatedCompositeFieldContainer[Event]
    agents: _containers.RepeatedCompositeFieldContainer[Agent]
    ready: bool
    trouble: str
    pending_changes: int
    kept_from: int
    def __init__(self, state: _Optional[str] = ..., policy: _Optional[str] = ..., finished_slots: _Optional[int] = ..., slot_s: _Optional[float] = ..., interruptions: _Optional[int] = ..., followers: _Optional[int] = ..., figures: _Optional[_Mapping[str, float]] = ..., keys: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., events: _Optional[_Iterable[_Union[Event, _Mapping]]] = ..., agents: _Optional[_Iterable[_Union[Agent, _Mapping]]] = ..., ready: bool = ..., trouble: _Optional[str] = ..., pending_changes: _Optional[int] = ..., kept_from: _Optional[int] = ...) -> None: ...

class Agent(_message.Message):
    __slots__ = ("id", "address", "pid")
    ID_FIELD_NUMBER: _ClassVar[int]
    ADDRESS_FIELD_NUMBER: _ClassVar[int]
    PID_FIELD_NUMBER: _ClassVar[int]
    id: int
    address: str
    pid: int
    def __init__(self, id: _Optional[int] = ..., address: _Optional[str] = ..., pid: _Optional[int] = ...) -> None: ...

class Event(_message.Message):
    __slots__ = ("number", "keys")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    number: int
    keys: _struct_pb2.Struct
    def __init__(self, number: _Optional[int] = ..., keys: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ...) -> None: ...

class Table(_message.Message):
    __slots__ = ("arrow",)
    ARROW_FIELD_NUMBER: _ClassVar[int]
    arrow: bytes
    def __init__(self, arrow: _Optional[bytes] = ...) -> None: ...

class FollowRequest(_message.Message):
    __slots__ = ("schedule", "beams")
    SCHEDULE_FIELD_NUMBER: _ClassVar[int]
    BEAMS_FIELD_NUMBER: _ClassVar[int]
    schedule: bool
    beams: bool
    def __init__(self, schedule: bool = ..., beams: bool = ...) -> None: ...

class Slot(_message.Message):
    __slots__ = ("slot", "skipped", "figures", "schedule", "beams")
    class FiguresEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: str
        value: float
        def __init__(self, key: _Optional[str] = ..., value: _Optional[float] = ...) -> None: ...
    SLOT_FIELD_NUMBER: _ClassVar[int]
    SKIPPED_FIELD_NUMBER: _ClassVar[int]
    FIGURES_FIELD_NUMBER: _ClassVar[int]
    SCHEDULE_FIELD_NUMBER: _ClassVar[int]
    BEAMS_FIELD_NUMBER: _ClassVar[int]
    slot: int
    skipped: int
    figures: _containers.ScalarMap[str, float]
    schedule: bytes
    beams: bytes
    def __init__(self, slot: _Optional[int] = ..., skipped: _Optional[int] = ..., figures: _Optional[_Mapping[str, float]] = ..., schedule: _Optional[bytes] = ..., beams: _Optional[bytes] = ...) -> None: ...

class SetRequest(_message.Message):
    __slots__ = ("keys", "slot")
    KEYS_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    keys: _struct_pb2.Struct
    slot: int
    def __init__(self, keys: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., slot: _Optional[int] = ...) -> None: ...

class DemandRequest(_message.Message):
    __slots__ = ("users", "slot")
    class UsersEntry(_message.Message):
        __slots__ = ("key", "value")
        KEY_FIELD_NUMBER: _ClassVar[int]
        VALUE_FIELD_NUMBER: _ClassVar[int]
        key: int
        value: int
        def __init__(self, key: _Optional[int] = ..., value: _Optional[int] = ...) -> None: ...
    USERS_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    users: _containers.ScalarMap[int, int]
    slot: int
    def __init__(self, users: _Optional[_Mapping[int, int]] = ..., slot: _Optional[int] = ...) -> None: ...

class StartRequest(_message.Message):
    __slots__ = ("keys", "slot", "slots")
    KEYS_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    SLOTS_FIELD_NUMBER: _ClassVar[int]
    keys: _struct_pb2.Struct
    slot: int
    slots: int
    def __init__(self, keys: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ..., slot: _Optional[int] = ..., slots: _Optional[int] = ...) -> None: ...

class EndRequest(_message.Message):
    __slots__ = ("number", "slot")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    number: int
    slot: int
    def __init__(self, number: _Optional[int] = ..., slot: _Optional[int] = ...) -> None: ...

class PendingChanges(_message.Message):
    __slots__ = ("changes",)
    CHANGES_FIELD_NUMBER: _ClassVar[int]
    changes: _containers.RepeatedCompositeFieldContainer[PendingChange]
    def __init__(self, changes: _Optional[_Iterable[_Union[PendingChange, _Mapping]]] = ...) -> None: ...

class PendingChange(_message.Message):
    __slots__ = ("number", "slot", "action", "event", "keys")
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    ACTION_FIELD_NUMBER: _ClassVar[int]
    EVENT_FIELD_NUMBER: _ClassVar[int]
    KEYS_FIELD_NUMBER: _ClassVar[int]
    number: int
    slot: int
    action: str
    event: int
    keys: _struct_pb2.Struct
    def __init__(self, number: _Optional[int] = ..., slot: _Optional[int] = ..., action: _Optional[str] = ..., event: _Optional[int] = ..., keys: _Optional[_Union[_struct_pb2.Struct, _Mapping]] = ...) -> None: ...

class CancelRequest(_message.Message):
    __slots__ = ("number",)
    NUMBER_FIELD_NUMBER: _ClassVar[int]
    number: int
    def __init__(self, number: _Optional[int] = ...) -> None: ...

class Accepted(_message.Message):
    __slots__ = ("slot", "event")
    SLOT_FIELD_NUMBER: _ClassVar[int]
    EVENT_FIELD_NUMBER: _ClassVar[int]
    slot: int
    event: int
    def __init__(self, slot: _Optional[int] = ..., event: _Optional[int] = ...) -> None: ...
