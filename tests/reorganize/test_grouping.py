import numpy as np
import pytest

from state.candidates.grouping import Room, form_groups
from state.candidates.search import KIN, Choices
from state.candidates.terms import LAGS, NO_TERM
from state.group.layout import PEERS
from transforms.reorganize.drafts import assemble, draft
from transforms.reorganize.staging import Roll


def choices_of(count, links):
    """`links` are (target, predictor, gain)."""
    terms, gains = np.full((count, PEERS), NO_TERM), np.zeros((count, PEERS))
    for target, peer, gain in links:
        slot = (terms[target] != NO_TERM).sum()
        terms[target, slot], gains[target, slot] = peer * LAGS + 1, gain
    return Choices(
        terms, gains, np.ones(count), np.ones(count), np.full((count, KIN), NO_TERM), np.zeros((count, KIN))
    )


def test_the_strongest_links_stay_inside_groups_and_the_rest_become_guests():
    choices = choices_of(4, [(0, 2, 0.9), (1, 3, 0.8), (0, 1, 0.1), (2, 3, 0.05)])
    result = draft(Roll(list("abcd"), [None] * 4, [None] * 4, None), choices, Room(2, 1))
    assert sorted(result.groups, key=str) == [
        (None, {"a": [("c", 1), ("b", 1)], "c": []}),
        (None, {"b": [("d", 1)], "d": []}),
    ]
    assert (result.guests, result.unseated) == (1, 1)


def test_groups_stand_while_guests_can_serve_them_and_a_newcomer_joins_its_predictor():
    choices, old = choices_of(5, [(0, 2, 0.9), (1, 3, 0.9), (4, 3, 0.5)]), ["x", "x", "y", "y", None]
    assert sorted(form_groups(choices, old, [None] * 5, Room(3, 2))) == [("x", [0, 1]), ("y", [2, 3, 4])]


def test_a_group_without_room_for_its_predictors_is_formed_anew_and_keeps_its_name():
    choices = choices_of(6, [(0, 1, 0.9), (2, 3, 0.9), (4, 5, 0.9), (3, 4, 0.8), (1, 5, 0.01)])
    groups = form_groups(choices, list("xxxyyy"), [None] * 6, Room(4, 0))
    assert sorted(groups) == [("x", [0, 1]), ("y", [2, 3, 4, 5])]


@pytest.mark.parametrize("seed", range(20))
def test_any_links_give_each_sensor_one_bounded_group(seed):
    random = np.random.default_rng(seed)
    count, room = int(random.integers(2, 60)), Room(int(random.integers(2, 12)), int(random.integers(0, 6)))
    links = [
        (row, peer, random.random())
        for row in range(count)
        for peer in random.choice(count, 2)
        if peer != row
    ]
    old, fixed = (random.choice(names, count).tolist() for names in ([None, *"abcdef"], [*[None] * 9, "a"]))
    roll = Roll([str(row) for row in range(count)], old, fixed, None)
    placements = assemble([draft(roll, choices_of(count, links), room)], {}, ["a"]).placements
    assert sorted(placements) == sorted(roll.names)
    for group in {placement.group for placement in placements.values()}:
        members = {name for name in placements if placements[name].group == group}
        assert (
            len({peer for name in members for peer, _ in placements[name].predictors} - members)
            <= room.guests
        )
        if group in fixed:
            assert members == {name for name, pin in zip(roll.names, fixed, strict=True) if pin}
        else:
            assert len(members) <= room.members
