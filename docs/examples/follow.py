import json
import sys
from pathlib import Path

import control_pb2 as pb
import control_pb2_grpc
import grpc
import pyarrow as pa

info = json.loads(Path(sys.argv[1], "service.json").read_text())
token = [("authorization", f"Bearer {info['token']}")]
channel = grpc.insecure_channel(info["grpc"], [("grpc.enable_http_proxy", 0)])
service = control_pb2_grpc.ControlStub(channel)

change = pb.SetRequest()
change.keys.update({"network.jitter_ms": 5})
print("from slot", service.Set(change, metadata=token).slot)

for slot in service.Follow(pb.FollowRequest(schedule=True), metadata=token):
    schedule = pa.ipc.open_stream(slot.schedule).read_all()
    print(slot.slot, len(schedule), "cells, Jain's index", slot.figures["jain"])
