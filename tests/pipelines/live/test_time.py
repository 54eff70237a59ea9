"""How event time follows from partitions' readings."""

from state.clock import SECOND
from tests.pipelines.live.feeds import T, heartbeat, readings
from transforms.collate.batches import Status
from transforms.collate.ledger import Ledger
from transforms.collate.parts import reject_future
from transforms.sources.options import Timing
from transforms.sources.position import Position

TIMING = Timing(lateness=15, max_ahead=600, idle_after=5)
YEAR = 365 * 86_400


def seconds(progress):
    return None if progress is None else round(progress / SECOND) - T


def stay_quiet(position, since, length, caught_up=True):
    for now in range(since + 1, since + length + 1):
        position.observe(readings(), now, caught_up, TIMING)
    return seconds(position.progress(since + length, TIMING))


def test_progress_trails_the_readings_by_the_lateness():
    position = Position()
    position.observe(readings(T, T, T), T + 1, True, TIMING)
    assert seconds(position.progress(T + 1, TIMING)) == -15


def test_one_wrong_clock_in_history_moves_nothing():
    position = Position()
    position.observe(readings(T, T + 1, T + YEAR), T + 2 * YEAR, False, TIMING)
    position.observe(readings(T + 2, T + 3, T + 4, first=3), T + 2 * YEAR, False, TIMING)
    assert seconds(position.progress(T + 2 * YEAR, TIMING)) == 2 - 15


def test_a_reading_from_2099_is_rejected_alone():
    kept = reject_future(readings(T, 4_070_908_800, T + 599, first=10), T, TIMING.max_ahead)
    assert kept.places.tolist() == [[10, 12]]
    assert [(r.place, r.reason) for r in kept.rejected] == [(11, "more than 600 s in the future")]
    assert "2099-01-01" in kept.rejected[0].record


def test_time_runs_on_when_a_current_topic_falls_silent():
    position = Position()
    position.observe(readings(T), T, True, TIMING)
    assert stay_quiet(position, T, 100) == 85
    assert position.is_idle(TIMING)


def test_time_stops_at_the_end_of_history():
    position = Position()
    position.observe(readings(T), T + YEAR, True, TIMING)
    assert stay_quiet(position, T + YEAR, 100) == 0


def test_time_stands_still_without_the_broker():
    position = Position()
    position.observe(readings(T, T, T), T, True, TIMING)
    assert stay_quiet(position, T, 100, caught_up=False) == -15
    assert not position.is_idle(TIMING)


def allowed(*batches):
    ledger = Ledger()
    for batch in batches:
        ledger.take(batch, TIMING.idle_after)
    return seconds(ledger.allowed(TIMING.idle_after))


def test_a_partition_that_is_behind_or_unheard_of_holds_time_back():
    assert allowed(heartbeat(0, T + 900), heartbeat(1, T + 7, Status.BEHIND, T + 60)) == 7
    assert allowed(heartbeat(0, T + 900)) is None


def test_an_idle_partition_keeps_up_with_a_current_one():
    beats = [heartbeat(0, T + second, read_at=T + second) for second in range(1, 21)]
    assert allowed(*beats, heartbeat(1, None, Status.IDLE, T + 20)) == 20


def test_an_idle_partition_is_given_time_to_join_a_leap():
    paused = [heartbeat(0, T + 1, Status.IDLE), heartbeat(1, T + 1, Status.IDLE)]
    leap = heartbeat(0, T + YEAR, read_at=T + 10)
    assert allowed(*paused, leap, heartbeat(1, T + 1, Status.IDLE, T + 11)) == 1 + 5
    assert allowed(*paused, leap, heartbeat(1, T + 1, Status.IDLE, T + 16)) == YEAR


def test_a_new_partition_holds_time_back_until_it_is_heard():
    assert allowed(heartbeat(0, T + 9, partitions=1)) == 9
    assert allowed(heartbeat(0, T + 9, partitions=1), heartbeat(0, T + 10, read_at=T + 1)) is None


def test_a_late_sensor_in_every_third_message_does_not_hold_time_back():
    position = Position()
    for second in range(20):
        position.observe(readings(T + second, T + second, T + second - 86_400), T + second, True, TIMING)
    assert seconds(position.progress(T + 19, TIMING)) == 17 - 15


def test_a_partition_of_late_sensors_holds_time_back_only_while_history_is_read():
    assert allowed(heartbeat(0, T), heartbeat(1, T - 86_400)) == 0
    assert allowed(heartbeat(0, T), heartbeat(1, T - 86_400, Status.BEHIND)) == -86_400
    assert allowed(heartbeat(0, T - YEAR), heartbeat(1, T - YEAR - 86_400)) == -YEAR - 86_400
