import json
import math
import uuid
from datetime import UTC, date, datetime
from decimal import Decimal
from pathlib import Path

import apache_beam as beam
import numpy as np
import pytest
from apache_beam.options.pipeline_options import PipelineOptions
from apache_beam.testing import test_stream
from apache_beam.typehints.schemas import schema_from_element_type
from apache_beam.utils.timestamp import Timestamp
from apache_beam.yaml.yaml_transform import YamlTransform

import wavecrest
from pipelines.runners import LOCAL_RUNNER
from tests.library.tables import keyed
from tests.runs import assert_same
from transforms.beam_patches import without_state_cache
from transforms.stream.row_reader import RowFields, RowReader

START = 1_700_000_040
PROVIDER = Path(__file__).parents[2] / "configs" / "beam-yaml-provider.yaml"
GATHERED = {}


def gather(row, name, kind):
    from tests.library.test_ptransform import GATHERED  # this module's own, not a pickled copy

    GATHERED[name][kind].append(row._asdict())


def run(source, transform, runner=LOCAL_RUNNER, **options):
    """Each output's rows, after a trip through the coder of their schema."""
    name = uuid.uuid4().hex
    with without_state_cache(), beam.Pipeline(runner, PipelineOptions([], **options)) as pipeline:
        outputs = pipeline | source | transform
        GATHERED[name] = {kind: [] for kind in outputs}
        for kind, rows in outputs.items():
            coder = beam.coders.RowCoder(schema_from_element_type(rows.element_type))
            coded = rows | f"code {kind}" >> beam.Map(lambda row, c: c.decode(c.encode(row)), coder)
            _ = coded | f"gather {kind}" >> beam.Map(gather, name, kind)
    return GATHERED.pop(name)


def test_rows_in_any_order_give_what_the_command_gives(values, by_command):
    rows = [beam.Row(name=f"s{n}", tick=tick, value=float(v)) for (tick, n), v in np.ndenumerate(values)]
    rows = [beam.Row(name="s0", tick=3, value=math.inf), *reversed(rows)]
    said = run(
        beam.Create(rows),
        wavecrest.MineReadings(sensor="name", time="tick", emit="ticks", horizon=5, shards=7),
    )
    assert [row["reason"] for row in said.pop("rejected")] == ["the value is infinite"]
    assert len(said["alerts"]) == len(by_command["alerts"])
    for row in said["alerts"] + said["incidents"]:
        del row["revision"]
    assert_same({kind: keyed(kind, rows) for kind, rows in said.items()}, by_command)


def test_a_stream_closes_ticks_by_its_watermark_and_rejects_what_is_late(values):
    stream, readings = test_stream.TestStream(), values[:120, :2]
    rows = [{"time": START + 60 * tick, "a": a, "b": b} for tick, (a, b) in enumerate(readings.tolist())]
    wild, late = {"time": START + 10**10, "c": 1.0}, {"time": START + 600, "a": -7.0}
    for first, extra in ((0, wild), (40, late), (80, None)):
        sent = [*reversed(rows[first : first + 40]), *[extra] * bool(extra)]
        stream.add_elements([beam.window.TimestampedValue(row, rows[first + 39]["time"]) for row in sent])
        stream.advance_watermark_to(rows[first + 39]["time"] + 30)
    mining = wavecrest.MineReadings(emit="ticks", horizon=1, forecast_every="30m", expire_after=64, shards=2)
    said = run(stream.advance_watermark_to_infinity(), mining, "BundleBasedDirectRunner", streaming=True)
    late, wild = sorted(said["rejected"], key=lambda row: row["reason"])
    assert (late["reason"][:4], json.loads(late["record"])["value"]) == ("late", -7)
    assert (wild["reason"], wild["record"][:6]) == ("more than 600 s in the future", "c,2340")
    ticks = sorted((row["time"], row["value"]) for row in said["ticks"] if row["sensor"] == "a")[:120]
    assert [time for time, _ in ticks] == [Timestamp(row["time"]) for row in rows]
    np.testing.assert_equal([value for _, value in ticks], readings[:, 0])
    forecasts = sorted(row["time"].seconds() - START for row in said["forecasts"] if row["sensor"] == "a")
    assert [seconds // 2400 for seconds in forecasts] == [0, 1, 2, 3]


def test_the_yaml_provider_feeds_other_yaml_transforms(tmp_path):
    rows = [{"tick": tick, "pump": 1.5} for tick in range(40) if tick != 30]
    spec = {
        "type": "composite",
        "input": "input",
        "transforms": [
            {"type": "MineReadings", "input": "input", "config": {"time": "tick", "independent": True}},
            {
                "type": "Filter",
                "input": "MineReadings.fills",
                "config": {"language": "python", "keep": "time > 9"},
            },
        ],
        "output": {"fills": "Filter", "forecasts": "MineReadings.forecasts"},
    }
    providers = beam.yaml.yaml_provider.merge_providers(beam.yaml.yaml_provider.load_providers(str(PROVIDER)))
    said = run(beam.Create([beam.Row(**row) for row in rows]), YamlTransform(json.dumps(spec), providers))
    assert [(row["sensor"], row["time"], row["expected"]) for row in said["fills"]] == [("pump", 30, 1.5)]
    assert len(said["forecasts"]) == 24


@pytest.mark.parametrize(
    "time",
    [
        Timestamp(86_400),
        datetime(1970, 1, 2, tzinfo=UTC),
        date(1970, 1, 2),
        "1970-01-02T01:00+01:00",
        np.int64(86_400),
    ],
)
def test_times_and_values_come_in_any_usual_type(time):
    reader = RowReader(RowFields("sensor", "time", "value", None))
    reader.add(
        {"time": time, "a": Decimal("1.5"), "b": True, "c": "2", "d": np.float32(3), "e": [1], "f": "x"}
    )
    reader.add({"time": time, "sensor": None, "value": 1})
    reader.add({"a": 1})
    readings = reader.readings()
    assert (set(readings.times[0]), readings.values[0].tolist()) == ({86_400 * 10**6}, [1.5, 1, 2, 3])
    assert len(readings.rejected) == 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"time": "when"}, "no `when`: set `time` to one of sensor, time, reading"),
        ({}, "no `value`"),
        ({"lateness": 5}, "`lateness` is 5: write a number and a unit"),
        ({"time": "tick", "lateness": "5m"}, "in ticks"),
        ({"independant": True}, "did you mean `independent`"),
    ],
)
def test_mistakes_are_refused_when_the_pipeline_is_built(options, words):
    rows = beam.Pipeline(LOCAL_RUNNER) | beam.Create([beam.Row(sensor="a", time=1, reading=1.0)])
    with pytest.raises(wavecrest.WavecrestError, match=words):
        _ = rows | wavecrest.MineReadings(**options)
