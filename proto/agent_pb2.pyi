from google.protobuf.internal import containers as _containers
from google.protobuf.internal import enum_type_wrapper as _enum_type_wrapper
from google.protobuf import descriptor as _descriptor
from google.protobuf import message as _message
from typing import ClassVar as _ClassVar, Iterable as _Iterable, Mapping as _Mapping, Optional as _Optional, Union as _Union

DESCRIPTOR: _descriptor.FileDescriptor

class Batch(_message.Message):
    __slots__ = ("envelopes",)
    ENVELOPES_FIELD_NUMBER: _ClassVar[int]
    envelopes: _containers.RepeatedCompositeFieldContainer[Envelope]
    def __init__(self, envelopes: _Optional[_Iterable[_Union[Envelope, _Mapping]]] = ...) -> None: ...

class Receipt(_message.Message):
    __slots__ = ()
    def __init__(self) -> None: ...

class Envelope(_message.Message):
    __slots__ = ("kind", "slot", "sender", "receiver", "incarnation", "serial", "sent_s", "arrives_s", "body", "topic")
    class Kind(int, metaclass=_enum_type_wrapper.EnumTypeWrapper):
        __slots__ = ()
        UNSPECIFIED: _ClassVar[Envelope.Kind]
        HOLDING: _ClassVar[Envelope.Kind]
        REPORT: _ClassVar[Envelope.Kind]
        PLAN: _ClassVar[Envelope.Kind]
        ACK: _ClassVar[Envelope.Kind]
        ASK: _ClassVar[Envelope.Kind]
        PRICES: _ClassVar[Envelope.Kind]
        CLAIM: _ClassVar[Envelope.Kind]
        BEAMS: _ClassVar[Envelope.Kind]
        TAXES: _ClassVar[Envelope.Kind]
        LIT: _ClassVar[Envelope.Kind]
        CENSUS: _ClassVar[Envelope.Kind]
        OFFERS: _ClassVar[Envelope.Kind]
        LOAD: _ClassVar[Envelope.Kind]
        MOVES: _ClassVar[Envelope.Kind]
        TAKEN: _ClassVar[Envelope.Kind]
        PROPOSAL: _ClassVar[Envelope.Kind]
        SERVING: _ClassVar[Envelope.Kind]
        CUSTOM: _ClassVar[Envelope.Kind]
        TRAFFIC: _ClassVar[Envelope.Kind]
    UNSPECIFIED: Envelope.Kind
    HOLDING: Envelope.Kind
    REPORT: Envelope.Kind
    PLAN: Envelope.Kind
    ACK: Envelope.Kind
    ASK: Envelope.Kind
    PRICES: Envelope.Kind
    CLAIM: Envelope.Kind
    BEAMS: Envelope.Kind
    TAXES: Envelope.Kind
    LIT: Envelope.Kind
    CENSUS: Envelope.Kind
    OFFERS: Envelope.Kind
    LOAD: Envelope.Kind
    MOVES: Envelope.Kind
    TAKEN: Envelope.Kind
    PROPOSAL: Envelope.Kind
    SERVING: Envelope.Kind
    CUSTOM: Envelope.Kind
    TRAFFIC: Envelope.Kind
    KIND_FIELD_NUMBER: _ClassVar[int]
    SLOT_FIELD_NUMBER: _ClassVar[int]
    SENDER_FIELD_NUMBER: _ClassVar[int]
    RECEIVER_FIELD_NUMBER: _ClassVar[int]
    INCARNATION_FIELD_NUMBER: _ClassVar[int]
    SERIAL_FIELD_NUMBER: _ClassVar[int]
    SENT_S_FIELD_NUMBER: _ClassVar[int]
    ARRIVES_S_FIELD_NUMBER: _ClassVar[int]
    BODY_FIELD_NUMBER: _ClassVar[int]
    TOPIC_FIELD_NUMBER: _ClassVar[int]
    kind: Envelope.Kind
    slot: int
    sender: int
    receiver: int
    incarnation: int
    serial: int
    sent_s: float
    arrives_s: float
    body: bytes
    topic: str
    def __init__(self, kind: _Optional[_Union[Envelope.Kind, str]] = ..., slot: _Optional[int] = ..., sender: _Optional[int] = ..., receiver: _Optional[int] = ..., incarnation: _Optional[int] = ..., serial: _Optional[int] = ..., sent_s: _Optional[float] = ..., arrives_s: _Optional[float] = ..., body: _Optional[bytes] = ..., topic: _Optional[str] = ...) -> None: ...
