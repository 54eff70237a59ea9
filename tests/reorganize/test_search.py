import numpy as np
import pytest

from state.candidates.exact import improve, try_out
from state.candidates.search import Search
from state.candidates.sketches import Effort, SketchIndex
from state.candidates.surprises import surprises
from state.candidates.terms import LAGS, NO_TERM
from state.group.layout import MOST_LAG, PEERS
from tests.reorganize.streams import follow, walks

SPLIT, TICKS = 384, 512


def noise(sensors, seed=0):
    return np.random.default_rng(seed).standard_normal((sensors, TICKS), np.float32)


def terms(*rows):
    return np.array([[*row, *[NO_TERM] * (PEERS - len(row))] for row in rows], np.int64)


def slow_errors(series, target, chosen):
    """What least squares before the split leaves at each tick from `MOST_LAG` on."""
    own = series[target, MOST_LAG:].astype(float)
    columns = [series[term // LAGS, MOST_LAG - term % LAGS : TICKS - term % LAGS] for term in chosen]
    design = np.array(columns, float).reshape(len(chosen), len(own)).T * (own != 0)[:, None]
    return own - design @ np.linalg.lstsq(design[: SPLIT - MOST_LAG], own[: SPLIT - MOST_LAG])[0]


def slow_greedy(series, target, candidates, least_gain):
    def loss(chosen):
        return (slow_errors(series, target, chosen)[: SPLIT - MOST_LAG] ** 2).sum()

    chosen = []
    while len(chosen) < PEERS:
        best = min(
            (term for term in candidates if term not in chosen), key=lambda term: loss([*chosen, term])
        )
        if loss([*chosen, best]) > (1 - least_gain) * loss(chosen):
            break
        chosen.append(best)
    return chosen


def slow_surprises(values):
    """For a series with no wild reading."""
    ticks = np.flatnonzero(~np.isnan(values))
    last = before = fast = middle = slow = values[ticks[0]]
    rows = np.zeros((len(values), 5))
    for seen, tick in enumerate(ticks, 1):
        rows[tick] = last - before, last - fast, fast - middle, middle - slow, values[tick] - last
        before, last = last, values[tick]
        fast, middle = fast + (last - fast) / 3, middle + (last - middle) / 12
        slow += (last - slow) / min(seen, 128)
    errors = rows[:, 4] - rows[:, :4] @ np.linalg.lstsq(rows[:SPLIT, :4], rows[:SPLIT, 4])[0]
    return errors / (np.sqrt(np.pi / 2) * np.abs(errors[:SPLIT][errors[:SPLIT] != 0]).mean())


@pytest.mark.parametrize(("scale", "level"), [(1, 0), (1e-9, 0), (1e3, 1e12)])
def test_surprises_match_the_reference_at_any_scale(scale, level):
    values = walks(3, TICKS) + 2 * noise(3)
    values[np.random.default_rng(1).random(values.shape) < 0.1] = np.nan
    expected = [slow_surprises(row) for row in values]
    np.testing.assert_allclose(surprises(values * scale + level, SPLIT), expected, atol=0.02)


def test_odd_series_give_finite_surprises_and_a_wild_reading_spoils_no_others():
    values = walks(6, TICKS)
    values[0], values[1], values[2], values[3, ::2] = 7, np.nan, np.arange(TICKS), 1e308
    values[3, 1::2], values[4], values[4, 300] = -1e308, values[5], 1e6
    found = surprises(values, SPLIT)
    assert np.abs(found).max() <= 5
    assert not found[:2].any()
    assert np.corrcoef(found[4, :300], found[5, :300])[0, 1] > 0.95
    assert np.corrcoef(found[4, 305:], found[5, 305:])[0, 1] > 0.95


def test_held_out_ticks_do_not_reach_what_is_learned():
    values = walks(2, TICKS)
    changed = np.hstack([values[:, :SPLIT], 100 * walks(2, TICKS - SPLIT, seed=1)])
    np.testing.assert_array_equal(surprises(values, SPLIT)[:, :SPLIT], surprises(changed, SPLIT)[:, :SPLIT])


@pytest.mark.parametrize("seed", range(4))
def test_selection_and_its_errors_match_the_reference(seed):
    series, random = noise(5, seed), np.random.default_rng(seed)
    for peer in (1, 2, 3):
        series[0] += random.uniform(0.6, 1) * np.roll(series[peer], random.integers(LAGS))
    series[0, random.random(TICKS) < 0.1] = 0
    chosen, left, found = terms([]), series[:1, MOST_LAG:SPLIT].copy(), np.arange(-1, 5 * LAGS)[None]
    improve(series, SPLIT, np.array([0]), found, 0.04, chosen, left, np.empty(found.shape))
    expected = slow_greedy(series, 0, range(LAGS, 5 * LAGS), 0.04)
    assert len(expected) == 3
    assert chosen.tolist() == terms(expected).tolist()
    errors = slow_errors(series, 0, expected)
    np.testing.assert_allclose(left[0], errors[: SPLIT - MOST_LAG], atol=0.02)
    (held_out,), (gains,) = try_out(series, SPLIT, np.array([0]), chosen)
    assert held_out == pytest.approx(
        (errors[SPLIT - TICKS :] ** 2).sum() / (series[0, SPLIT:] ** 2).sum(), 0.01
    )
    assert 1 - gains.sum() == pytest.approx((left**2).sum() / (series[0, MOST_LAG:SPLIT] ** 2).sum(), 0.01)


def test_planted_predictors_are_found_in_a_small_share_of_the_cells():
    series, random = noise(1200), np.random.default_rng(1)
    targets, planted = np.arange(200), random.integers(200 * LAGS, 1200 * LAGS, 200)
    for target, term in zip(targets, planted, strict=True):
        series[target] += (-1) ** target * np.roll(series[term // LAGS], term % LAGS)
    effort = Effort(cell_size=32, probes=8)  # 8 of 263
    choices = Search(series, SPLIT, effort).choose(np.arange(400), terms(*[[]] * 400))
    assert (choices.terms[:200, 0] == planted).mean() >= 0.97
    unrelated = np.setdiff1d(np.arange(200, 400), planted // LAGS)
    assert (choices.terms[unrelated] != NO_TERM).mean() < 0.01


def test_a_search_sees_only_the_cells_that_it_opens():
    series = noise(300)
    index = SketchIndex(series, np.arange(300), SPLIT, Effort(cell_size=16, probes=2, neighbours=2100), 0)
    found = index.search(series[:50, MOST_LAG:SPLIT])
    assert all(row * LAGS in found[row] for row in range(50))
    assert (found != NO_TERM).sum(axis=1).mean() < 0.03 * 300 * LAGS


def test_a_cause_that_all_share_does_not_hide_a_lagged_predictor():
    series = noise(400) + 3 * noise(1, seed=1)
    series[0] += 0.7 * np.roll(series[399], 4)
    choices = Search(series, SPLIT, Effort()).choose(np.array([0]), terms([]))
    assert 399 * LAGS + 4 in choices.terms[0]


def test_the_old_choice_stays_unless_the_new_one_is_better_on_held_out_ticks():
    values = walks(10, TICKS)
    values[9] = values[8] + 1e-3 * noise(1)[0]
    follow(values, 0, 8, 2)  # either twin will do
    follow(values, 1, 7, 3)  # its old predictor is of no use
    follow(values, 2, 6, 1)
    values[2, SPLIT:] = values[2, SPLIT - 1] + walks(1, TICKS - SPLIT, seed=5)  # a relation that has ended
    search = Search(surprises(values, SPLIT), SPLIT, Effort(rounds=2))
    for twin in (8, 9):
        choices = search.choose(np.arange(3), terms([twin * LAGS + 2], [5 * LAGS], []))
        assert choices.terms[:, 0].tolist() == [twin * LAGS + 2, 7 * LAGS + 3, NO_TERM]
        assert choices.errors[1] < 0.2 < 0.9 < choices.old_errors[1]


def test_a_sensor_that_is_mostly_missing_predicts_no_other():
    series = noise(4)
    series[0] = series[1]
    series[1, :200] = 0
    assert Search(series, SPLIT, Effort(rounds=1)).choose(np.array([0]), terms([])).terms[0, 0] == NO_TERM
    assert (Search(0 * series, SPLIT, Effort()).choose(np.array([0]), terms([])).terms == NO_TERM).all()
