import numpy as np
import pytest

from wavecrest.report.rows import Rows


def random_rows(seed, lengths):
    random, count = np.random.default_rng(seed), sum(lengths)
    value = np.where(random.random(count) < 0.2, np.nan, random.standard_cauchy(count))
    columns = dict.fromkeys(("value", "least", "most", "expected", "lower", "upper", "score"), value)
    return columns | {
        "sensor": np.repeat(np.arange(len(lengths), dtype=np.uint16), lengths),
        "time": np.concatenate([np.sort(random.choice(10 * n + 1, n, replace=False)) for n in lengths]),
        "ticks": np.ones(count, int),
        "missing": np.isnan(value),
    }


@pytest.mark.parametrize("seed", range(5))
def test_thinning_keeps_every_extreme_and_every_count(seed):
    rows = Rows.join([random_rows(seed, [700, 0, 5, 1, 300])])
    thin = rows.thinned(100)
    assert 90 < len(thin) <= 100
    assert np.bincount(thin["sensor"])[2:4].tolist() == [5, 1]
    for row, stop in enumerate(np.cumsum(thin["ticks"])):
        parts = slice(stop - thin["ticks"][row], stop)
        assert set(rows["sensor"][parts]) == {thin["sensor"][row]}
        assert thin["time"][row] == rows["time"][parts][0]
        assert thin["missing"][row] == rows["missing"][parts].sum()
        np.testing.assert_equal(thin["least"][row], np.fmin.reduce(rows["value"][parts]))
        np.testing.assert_equal(thin["most"][row], np.fmax.reduce(rows["value"][parts]))


def test_rows_near_the_first_moments_stay_single():
    rows = Rows.join([random_rows(0, [1000, 1000])])
    kept = rows.near([(1, rows["time"][1500]), (0, rows["time"][200])], sensors=2, reach=10, most=30)
    assert np.flatnonzero(kept).tolist() == list(range(1490, 1510))
    thin = rows.thinned(50, kept)
    assert set(rows["time"][kept]) <= set(thin["time"][(thin["sensor"] == 1) & (thin["ticks"] == 1)])


def test_parts_are_put_in_order_and_repeated_rows_count_once():
    whole = random_rows(0, [50, 50])
    parts = [{name: column[span] for name, column in whole.items()} for span in (slice(30, 100), slice(60))]
    np.testing.assert_equal(Rows.join(parts).columns, Rows.join([whole]).columns)
