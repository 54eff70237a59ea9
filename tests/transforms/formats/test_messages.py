import json
import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from transforms.formats.collecting import Exclusions
from transforms.formats.line_protocol import looks_like_line_protocol, read_lines
from transforms.formats.messages import LONGEST_MESSAGE, MessageOptions, MessageReader

T = 1_700_000_000_000_000


def rows(readings):
    columns = (readings.codes[0], readings.times[0], readings.values[0])
    return [(readings.sensors[code], time, value) for code, time, value in zip(*columns, strict=True)]


def read(message, received=-1, **options):
    reader = MessageReader(MessageOptions(**options), "topic/0")
    message = message if isinstance(message, bytes | None) else json.dumps(message).encode()
    reader.add(message, 7, received)
    quick = MessageReader(MessageOptions(**options), "topic/0")
    if quick.add_plain(message, 7):
        assert (rows(quick.readings()), []) == (rows(reader.readings()), reader.readings().rejected)
    else:
        assert quick.size() == 0
    return reader.readings()


@pytest.mark.parametrize(
    "stamp",
    [T // 10**6, T / 10**6, T // 1000, T, T * 1000, "1700000000", "2023-11-14T22:13:20Z"],
)
def test_times_in_any_unit_or_as_text(stamp):
    assert rows(read({"sensor": "a", "time": stamp, "value": 1.5})) == [("a", T, 1.5)]


def test_the_unit_and_the_zone_can_be_set():
    assert rows(read({"sensor": "a", "time": 5, "value": 1}, time_unit="ms")) == [("a", 5000, 1)]
    local = {"sensor": "a", "time": "2023-11-14 23:13:20", "value": 1}
    assert rows(read(local, timezone="Europe/Berlin")) == [("a", T, 1)]


def test_field_names_can_be_set_and_reach_into_objects():
    message = {"site": "x", "unit": {"id": 4}, "ts": T, "v": "2.5", "battery": 3}
    assert rows(read(message, sensor=("site", "unit.id"), time="ts", value="v")) == [("x.4", T, 2.5)]


def test_without_a_value_field_every_number_is_a_reading():
    message = {"sensor": "pump", "timestamp": T, "flow": 2, "on": True, "note": "fine"}
    assert rows(read(message)) == [("pump.flow", T, 2), ("pump.on", T, 1)]


def test_a_null_value_is_a_missing_reading():
    [(sensor, time, value)] = rows(read({"sensor": "a", "time": T, "value": None}))
    assert (sensor, time, math.isnan(value)) == ("a", T, True)


def test_telegraf_and_line_protocol_name_sensors_alike():
    metric = {"name": "cpu", "tags": {"host": "a", "core": "0"}, "timestamp": T // 10**6}
    metric["fields"] = {"idle": 9.5, "up": True, "state": "ok", "value": 3}
    line = b'cpu,host=a,core=0 idle=9.5,up=T,state="ok",value=3i 1700000000000000000'
    expected = [
        ("cpu.idle{core=0,host=a}", T, 9.5),
        ("cpu.up{core=0,host=a}", T, 1),
        ("cpu{core=0,host=a}", T, 3),
    ]
    assert rows(read(metric)) == rows(read({"metrics": [metric]})) == rows(read(line)) == expected


def test_line_protocol_escapes():
    line = rb'my\ room\,1,a\=b=c\ d note="x, y=\"2\" z",te\ mp=-1e3 1700000000'
    assert rows(read(line)) == [("my room,1.te mp{a=b=c d}", T, -1000)]


def test_a_line_without_a_time_takes_that_of_its_message():
    assert rows(read(b"a value=1u", received=T // 1000)) == [("a", T, 1)]


def test_lines_of_a_file_are_rejected_by_number():
    lines = [b"# note\n", b"a v=1 1700000000\r\n", b"\n", b"a v=1\n"]
    (readings,) = read_lines(lines, "file", None, Exclusions())
    assert rows(readings) == [("a.v", T, 1)]
    assert [(r.place, r.reason) for r in readings.rejected] == [(4, "the line has no time")]
    assert looks_like_line_protocol(b"a,b=c v=1 17\n")
    assert not looks_like_line_protocol(b"time,a,b")


@pytest.mark.parametrize("frame", [b"[%b,%b,%b]", b"%b\n%b\n%b\n"])
def test_a_bad_record_does_not_take_its_neighbours_with_it(frame):
    good = b'{"sensor":"a","time":1700000000,"value":1}'
    readings = read(frame % (good, b'{"sensor":"b"}', good))
    assert len(rows(readings)) == 2
    assert [r.record for r in readings.rejected] == ['{"sensor":"b"}']


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        (None, "empty"),
        (b'{"sensor": ', "not JSON"),
        (b"[]", "not a JSON object"),
        pytest.param(b"[" * 100_000, "not JSON", id="deep arrays"),
        pytest.param(b" " * LONGEST_MESSAGE + b"{}", "longer than", id="long"),
        ({"time": T, "a": {"b": {"c": {"d": {"e": 1}}}}}, "nested"),
        ({"sensor": "a", "value": 1}, "messages.time"),
        ({"time": T, "value": 1}, "messages.sensor"),
        ({"sensor": "a" * 2000, "time": T, "value": 1}, "characters"),
        ({"sensor": "a", "time": "noon", "value": 1}, "ISO 8601"),
        ({"sensor": "a", "time": True, "value": 1}, "neither a number nor text"),
        ({"sensor": "a", "time": 1e300, "value": 1}, "outside the years"),
        ({"sensor": "a", "time": T, "value": "high"}, "not a number"),
        ({"sensor": "a", "time": T, "value": "inf"}, "infinite"),
        ({"name": "a", "fields": 3}, "Telegraf"),
        (b"hello there world", "not line protocol"),
        (b"a v=1,w= 1", "not line protocol"),
        (b"a v=1 soon", "whole number"),
        (b'a v="text" 1', "no field holds a number"),
        (b"\xff v=1 1", "UTF-8"),
    ],
)
def test_malformed_messages_are_rejected_with_their_place_and_reason(message, reason):
    readings = read(message)
    [rejected] = readings.rejected
    assert (rejected.source, rejected.place, readings.values.size) == ("topic/0", 7, 0)
    assert reason in rejected.reason


KEYS = st.sampled_from(["sensor", "time", "timestamp", "value", "name", "fields", "tags", "metrics"])
LEAVES = st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=8)
RECORDS = st.recursive(LEAVES, lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner))


@settings(max_examples=200, derandomize=True, deadline=None, suppress_health_check=list(HealthCheck))
@given(RECORDS | st.text(' ,="\\a1i-.\n', max_size=24).map(str.encode))
def test_any_message_is_read_or_rejected(message):
    readings = read(message, received=T // 1000)
    assert readings.values.size or readings.rejected
    assert not np.isinf(readings.values).any()


def test_a_string_of_line_protocol_may_hold_line_breaks():
    message = (
        b'log text="one\nghost n=9\r\n\\"three\\"",n=1 1700000000\nlog text="open\nlog n=2,s="x" 1700000001'
    )
    readings = read(message)
    assert rows(readings) == [("log.n", T, 1), ("log.n", T + 10**6, 2)]
    assert [record.record for record in readings.rejected] == ['log text="open']


def test_json_from_a_schema_registry_is_read_and_its_other_formats_are_named():
    frame = b"\0\0\0\x01\x7b"
    assert rows(read(frame + b'{"sensor": "a", "time": 1700000000, "value": 2}')) == [("a", T, 2)]
    for body in (b"\x02a\x80\xc4\x9f\xd5\x0c", b"\0\n\x01a\x10\x02", b"{\x01"):
        assert "Avro or Protobuf" in read(frame + body).rejected[0].reason
    assert "not JSON" in read(frame + b'{"sensor": ').rejected[0].reason


@pytest.mark.parametrize(
    ("message", "sensor"),
    [
        (b"up,job=a,pod=x n=1,spare=2 1700000000", "up.n{job=a}"),
        (
            {"name": "up", "tags": {"pod": "x"}, "fields": {"n": 1, "spare": 2}, "timestamp": 1700000000},
            "up.n",
        ),
        ({"sensor": "up", "pod": "x", "time": 1700000000, "n": 1, "spare": 2}, "up.n"),
    ],
)
def test_ignore_drops_tags_and_fields(message, sensor):
    assert rows(read(message, sensor=("sensor", "pod"), ignore=("pod", "spare"))) == [(sensor, T, 1)]


def test_a_name_to_ignore_that_matches_nothing_is_logged_once(caplog):
    for _ in range(2):
        read(b"up,pod=x n=1 1700000000\n" * 1000, ignore=("pod", "pdo"))
    assert [record.args for record in caplog.records] == [("pdo",)]


@pytest.mark.parametrize(
    ("quality", "also", "used"),
    [("Good", (), 1), ("Bad", (), 0), ("Uncertain", (), 1), (0x80310000, (), 0), (0, (), 1), (0, ("0",), 0)],
)
def test_a_record_of_bad_quality_is_rejected(quality, also, used):
    flat = {"sensor": "a", "time": 1700000000, "value": 2, "quality": quality}
    for message in (flat, f'a value=2,Quality="{quality}" 1700000000'.encode()):
        readings = read(message, bad_quality=also)
        assert rows(readings) == [("a", T, 2)] * used
        assert [record.reason for record in readings.rejected] == ["its quality is bad"] * (1 - used)
