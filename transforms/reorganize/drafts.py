"""From a cohort's choices to its share of the plan, and from all shares to the plan."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import count
from typing import NamedTuple

from state.candidates.grouping import Room, form_groups, invite
from state.candidates.search import Choices
from state.candidates.terms import LAGS, NO_TERM
from transforms.collate.cohort import Placement
from transforms.reorganize.plan import Plan
from transforms.reorganize.staging import Roll


class Draft(NamedTuple):
    """A cohort's groups, in values that JSON can hold. A new group has no name yet."""

    groups: list[tuple[str | None, dict[str, list[tuple[str, int]]]]]
    guests: int
    unseated: int  # predictors that were chosen, and found no room as guests
    error: float  # the sums of the sensors' held-out errors, as `Choices` has them
    old_error: float


def draft(roll: Roll, choices: Choices, room: Room) -> Draft:
    groups, guests, terms = [], 0, choices.terms.tolist()
    for name, rows in form_groups(choices, roll.old_groups, roll.fixed_groups, room):
        invited = invite(rows, choices, room.guests)[0]
        present, guests = invited.union(rows), guests + len(invited)
        members = {
            roll.names[row]: [(roll.names[t // LAGS], t % LAGS) for t in terms[row] if t // LAGS in present]
            for row in rows
        }
        groups.append((name, members))
    seated = sum(len(predictors) for _, members in groups for predictors in members.values())
    unseated = int((choices.terms != NO_TERM).sum()) - seated
    return Draft(groups, guests, unseated, float(choices.errors.sum()), float(choices.old_errors.sum()))


def assemble(drafts: Sequence[Draft], old: Mapping[str, Placement], reserved: Iterable[str]) -> Plan:
    """A new group gets a name that the old plan did not use, so that it inherits no other group's state."""
    groups = [group for each in drafts for group in each.groups]
    taken = {*reserved, *(name for name, _ in groups), *(placement.group for placement in old.values())}
    fresh = (name for number in count(1) if (name := f"planned-{number}") not in taken)
    placements: dict[str, Placement] = {}
    for inherited, members in groups:
        name = inherited or next(fresh)
        placements |= {
            s: Placement(name, tuple((p, lag) for p, lag in terms)) for s, terms in members.items()
        }
    return Plan(placements)
