"""What savepoints and `--update` rely on. A failure here means that running jobs could not be upgraded."""

import struct

import apache_beam as beam
import pytest
import zstandard
from apache_beam.portability.api import beam_runner_api_pb2 as protos

from pipelines.live.graph import Start, build
from pipelines.live.options import source_options
from pipelines.settings import load_settings
from state.errors import WavecrestError
from tests.pipelines.live import outputs
from transforms.cells import LocalBag, LocalCell
from transforms.collate.batches import Batch, Origin
from transforms.collate.ledger import Ledger, Partition
from transforms.notes import Seal
from transforms.sinks.keeper import FolderOptions, Keeper, KeeperCells
from transforms.sinks.outbox import Entry, Outbox
from transforms.sources.kafka import Checkpoint, _Count
from transforms.sources.position import Position

# Each step that keeps state: the step that feeds it, by which Flink knows it, and its cells.
JOURNALED = ["journal", "stamp", "stored"]
STATEFUL = {
    "Topic/Read": ("Topic/Readers", []),
    "Ticks/Pace": ("Topic/Read", ["collator", "dispatch", "early", "ledger", "pending", "waybills"]),
    "Ticks/Close": ("Ticks/Pace", JOURNALED),
    "Ticks/Collate": ("Ticks/Close", JOURNALED),
    "Sensors/Join": ("Ticks/Collate", ["cold", "hot", *JOURNALED, "waiting"]),
    "Sensors/Track": ("Sensors/Join", JOURNALED),
    "Groups/Relate": ("Sensors/Track", ["cold", "hot", "journal", "ledger", "stamp", "waiting"]),
    "Files/Keep": ("Files/Write", ["book", "seals", "tables"]),
    "Notify/Deliver": ("Notify/Address", ["outbox", "outbox_due"]),
    "Health/Deliver": ("Health/Address", ["outbox", "outbox_due"]),
}


@pytest.fixture(scope="module")
def graph():
    settings, pipeline = load_settings(), beam.Pipeline("FnApiRunner")
    source = source_options("kafka://127.0.0.1:9092/never-contacted", settings)
    build(pipeline, source, "out", settings, Start(), readers=2)
    return pipeline.to_runner_api().components


def test_labels_and_state_names_stay(graph):
    steps = [step for step in graph.transforms.values() if step.spec.urn == "beam:transform:pardo:v1"]
    makers = {output: step.unique_name for step in steps for output in step.outputs.values()}
    found = {
        step.unique_name: (makers[next(iter(step.inputs.values()))], sorted(payload.state_specs))
        for step in steps
        if (payload := protos.ParDoPayload.FromString(step.spec.payload)).state_specs
        or payload.restriction_coder_id
    }
    assert found == STATEFUL


def test_what_is_stored_has_standard_coders(graph):
    def urns(name):
        coder = graph.coders[name]
        return {coder.spec.urn}.union(*map(urns, coder.component_coder_ids))

    for step in (step for step in graph.transforms.values() if step.unique_name in STATEFUL):
        payload = protos.ParDoPayload.FromString(step.spec.payload)
        coders = [graph.pcollections[name].coder_id for name in step.inputs.values()]
        if payload.restriction_coder_id:  # its second part is for a watermark's state, which is always None
            coders += graph.coders[payload.restriction_coder_id].component_coder_ids[:1]
        for spec in payload.state_specs.values():
            coders += [spec.bag_spec.element_coder_id, spec.read_modify_write_spec.coder_id]
        used = {urn.split(":")[2] for name in coders if name for urn in urns(name)}
        assert used <= {"kv", "string_utf8", "bytes", "varint", "double", "nullable"}, step.unique_name


def stored(tag, header, body=b""):
    return struct.pack("<BcI", 1, tag, len(header)) + header + body


CHECKPOINT = """{"readers": 2, "first_count": 3, "positions": {"2": {"offset": 7, "latest": 9, "recent": [9],
"quiet": 0.5, "caught_up_at": 4.0, "backlog": 1, "share": 1.0, "end": null}}, "finished": [0], "due": 5.0,
"committed_at": 3.0, "version": 1}"""


def test_a_checkpoint_of_format_1_is_read_and_a_newer_one_refused():
    position = Position(offset=7, latest=9, recent=[9], quiet=0.5, caught_up_at=4.0, backlog=1)
    assert Checkpoint.decode(CHECKPOINT) == Checkpoint(2, 3, {2: position}, [0], due=5.0, committed_at=3.0)
    with pytest.raises(WavecrestError, match="upgrade"):
        Checkpoint.decode(CHECKPOINT.replace('"version": 1', '"version": 2'))


def test_readers_are_known_by_the_same_elements():
    assert list(_Count(33).process(b""))[::4] == [6, 11, 17, 50, 10, 5, 16, 39, 128]


def test_a_ledger_of_format_1_is_read():
    header = b"""{"partitions": [{"offset": 7, "status": 2, "read_at": 4.0, "progress": 8, "latest": 9,
    "backlog": 0}], "counts": {"read": 7}, "newest": 9, "trail": [[4.0, 8]], "pending": 1, "early": 0,
    "batches": 1, "progress": 8, "stepped_at": 4.0, "snapshot_at": 1.0, "snapshot": 1000,
    "plan": null, "stamp": "x"}"""
    ledger = Ledger.decode(stored(b"L", header))
    assert (ledger.partitions, ledger.allowed(5)) == ([Partition(7, 2, 4.0, 8, 9)], 8)
    notes = {"topic": "t", "places": [[7, 9]], "counts": {"read": 7}, "newest": 9, "plan": None}
    assert ledger.notes("t") == Ledger.after({"live": notes}, "t").notes("t") == {"live": notes}


@pytest.mark.parametrize(("tag", "packed"), [(b"K", bytes), (b"C", zstandard.compress)])
def test_a_batch_of_format_1_is_read(tag, packed):
    arrays = b'[["codes","<i4",[1,1]],["times","<i8",[1,1]],["values","<f8",[1,1]],["places","<i8",[1,1]]]'
    body = struct.pack("<HI", 1, len(arrays)) + arrays + struct.pack("<iqdq", 0, 9, 2.5, 6)
    header = b'[[0, 1, 5, 7, 1, 4.0, 8, 9, 3], ["a"], "t/0", [["t/0", 5, "why", "what"]]]'
    batch = Batch.decode(stored(tag, header, packed(body)))
    assert batch.origin == Origin(
        0, 1, first=5, stop=7, status=1, read_at=4.0, progress=8, latest=9, backlog=3
    )
    assert (batch.readings.values.item(), batch.readings.rejected[0].reason) == (2.5, "why")


def test_an_outbox_and_a_seal_of_format_1_are_read():
    outbox = Outbox.decode(stored(b"N", b'[[[{"id": "1"}, 2, 60.0, 1.0]], ["0"], 3, 9.0]'))
    assert outbox == Outbox(
        {"1": Entry({"id": "1"}, 2, due=60.0, fired_at=1.0)}, {"0": None}, 3, retry_at=9.0
    )
    assert Seal.decode(stored(b"Z", b"[1000, 2, {}]", b"state")) == Seal(1000, 2, {}, b"state")


def test_a_keepers_book_of_format_1_is_read(tmp_path):
    header = b"""{"began": 1, "now": 9000, "flushed": 1, "summarised": 1, "summary": {"state": "running"},
    "gathered": 0, "seeds": {"8": 2}, "receipts": {"8": 1}, "sealed": 5}"""
    Keeper(
        KeeperCells(LocalCell(stored(b"F", header)), LocalBag(), LocalBag()), FolderOptions(str(tmp_path))
    ).take([])
    assert outputs.summary(tmp_path).items() >= {"state": "running", "snapshot": 5}.items()
