"""A stream's batch, cut up: its readings go to their shards, and only a waybill goes to the pacer."""

import uuid
from typing import NamedTuple

import numpy as np
import zstandard

from state.clock import SECOND
from state.storage.packing import from_json_array, pack, to_json_array, unpack
from transforms.collate.rounds import select
from transforms.collate.shards import shard_key, split_readings
from transforms.elements import Keyed, frame, unframe
from transforms.formats.readings import Readings, Rejected
from transforms.options import Sharding

PART = b"w"
SMALLEST_COMPRESSED = 65_536  # bytes. A backlog's parts cross several sockets, and compress well
_ARRAYS = ("codes", "times", "values", "places")


class Waybill(NamedTuple):
    """Where a batch's readings have gone."""

    name: str
    shards: list[int]
    readings: int
    newest: int  # the latest of their times
    since: int = 0  # the place before which they have come already
    is_repeat: bool = False  # all have, so nothing need wait for them


def scatter(readings: Readings, sharding: Sharding) -> tuple[Waybill | None, list[Keyed]]:
    """The waybill, and an element for each shard that has a part. `rejected` stays the caller's."""
    if not readings.values.size:
        return None, []
    name, parts = uuid.uuid4().hex, split_readings(readings, sharding.shards, sharding.collate.renames)
    waybill = Waybill(name, list(parts), count_of(readings), int(readings.times.max()))
    return waybill, [(shard_key(shard), _encode_part(name, part)) for shard, part in parts.items()]


def count_of(readings: Readings) -> int:
    return int(np.count_nonzero(readings.values == readings.values))


def _encode_part(name: str, readings: Readings) -> bytes:
    body = encode_readings(readings)
    is_large = len(body) >= SMALLEST_COMPRESSED
    header = [None, name, count_of(readings), is_large]
    return frame(PART, header, zstandard.compress(body, 1) if is_large else body)


def decode_part(data: bytes) -> Readings:
    _, (*_, is_large), body = unframe(data)
    return decode_readings(zstandard.decompress(body) if is_large else bytes(body))


def encode_readings(readings: Readings) -> bytes:
    about = to_json_array([readings.sensors, readings.source, readings.in_ticks])
    return pack({"about": about, **{name: getattr(readings, name) for name in _ARRAYS}})


def decode_readings(data: bytes) -> Readings:
    arrays = unpack(data)
    sensors, source, in_ticks = from_json_array(arrays["about"])
    codes, times, values, places = (arrays[name] for name in _ARRAYS)
    return Readings(sensors, codes, times, values, places, source, in_ticks)


def reject_future(readings: Readings, now: float, max_ahead: float) -> Readings:
    """Move readings that lie more than `max_ahead` seconds after `now` to the rejected records."""
    ahead = readings.times > round((now + max_ahead) * SECOND)
    if not ahead.any():
        return readings
    kept, future = select(readings, ~ahead), select(readings, ahead)
    reason = f"more than {max_ahead:g} s in the future"
    columns = (future.codes[0], future.times[0].astype("M8[us]"), future.values[0], future.places[0].tolist())
    kept.rejected = readings.rejected + [
        Rejected(readings.source, place, reason, f"{future.sensors[code]},{time}Z,{value}")
        for code, time, value, place in zip(*columns, strict=True)
    ]
    return kept
