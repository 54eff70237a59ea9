import numpy as np
import pytest

from state.alerts.rules import Rules
from state.bands import band
from state.overview import CLOSE_UP_REACH, CLOSE_UPS, ROWS_PER_SLICE, overview, stride_for
from state.records import STRANGE, Track


def random_track(seed, length):
    random = np.random.default_rng(seed)
    value, expected, width, score = random.normal(size=(4, length))
    value[random.random(length) < 0.3] = value[40:140] = expected[:3] = np.nan
    width, score = np.abs([width, score]).astype(np.float32)
    return Track(int(random.integers(1000)), value, expected, width, score, score, np.zeros(length, np.uint8))


@pytest.mark.parametrize(("stride", "length"), [(1, 50), (4, 1), (4, 0), (16, 333), (64, 1000)])
def test_rows_hold_the_extremes_of_their_ticks(stride, length):
    track, rules = random_track(stride, length), Rules(minimum=-1.0)
    ticks, rows = overview(track, rules, stride)
    expected, lower, upper = band(track, rules)
    assert rows["ticks"].sum() == length
    assert (ticks[1:] % stride == 0).all()
    for row, start in enumerate(ticks - track.first_tick):
        span = slice(start, start + rows["ticks"][row])
        reference = {
            "ticks": len(track.value[span]),
            "missing": np.isnan(track.value[span]).sum(),
            "value": track.value[start],
            "least": np.fmin.reduce(track.value[span]),
            "most": np.fmax.reduce(track.value[span]),
            "expected": expected[start],
            "lower": np.fmin.reduce(lower[span]),
            "upper": np.fmax.reduce(upper[span]),
            "score": track.score[span].max(),
        }
        np.testing.assert_equal({name: column[row] for name, column in rows.items()}, reference)


def test_every_tick_near_an_alerts_start_has_a_row():
    track = random_track(0, 2000)
    track.flags[900:1500] = STRANGE
    ticks, _ = overview(track, Rules(), 64)
    assert set(range(880, 920)) <= set(ticks - track.first_tick)
    assert len(ticks) < 100


@pytest.mark.parametrize("seed", range(10))
def test_close_ups_go_to_the_strongest_onsets(seed):
    track, reach = random_track(seed, 1000), CLOSE_UP_REACH
    strange = np.unique(np.random.default_rng(seed).integers(1000, size=3 * seed))
    track.flags[strange], track.score[:], track.score[strange[::4]] = STRANGE, track.score.round(), np.nan
    onsets = strange[np.diff(strange, prepend=-reach) >= reach]
    strongest = onsets[np.argsort(-track.score[onsets], kind="stable")[:CLOSE_UPS]]
    near = {place for onset in strongest for place in range(onset - reach, onset + reach)}
    starts = [i for i in range(1000) if i == 0 or (track.first_tick + i) % 64 == 0 or i in near]
    assert (overview(track, Rules(), 64)[0] - track.first_tick).tolist() == starts


def test_the_stride_keeps_a_slice_within_its_rows():
    assert [stride_for(n) for n in (0, ROWS_PER_SLICE, ROWS_PER_SLICE + 1, 24_000_000)] == [1, 1, 2, 64]
