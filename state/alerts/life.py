"""The life of an alert: evidence in, revisions out. Both stages and `Monitor` use it.

Evidence that fires joins the episode that explains it, or else opens one. An episode is raised when nothing
holds it back, and stands while its detector says that the fault does. It ends as recovered, or as accepted
once it has stood for `accept_after` ticks.
"""

import numpy as np

from state.alerts import holds
from state.alerts.episodes import Hold, Outcome
from state.alerts.evidence import Nature
from state.alerts.holds import CLEAR, LASTING
from state.jit import inlined_part, part

# An episode ends after as many calm readings as it has lasted ticks, up to this many.
MOST_CALM = 12
# Evidence within this many ticks of an episode's start is part of its onset.
_ONSET = 2
# Evidence that needed this many ticks cannot be told from an open episode of its own family.
_SLOW = 32
# Within an episode, abrupt evidence is a new fault if it is this many times as strong as any lately. That
# memory lasts about this many ticks.
_STANDS_OUT, _TURBULENCE_TICKS = 2.5, 96.0
# An episode that its detector has been unable to judge for this many ticks is given up, so that it hides
# nothing. One that waits for the end of a silence or a freeze is not.
_UNJUDGED = 512
# An open alert is revised when its length or its score has grown by this factor, or its kind has changed.
_GROWTH = 1.5


@inlined_part
def is_idle(life: np.void, evidence: np.ndarray) -> bool:
    """Whether `follow` has nothing to do, as at nearly every tick."""
    idle = life["open_count"] == 0 and life["strange"] == 0
    for index in range(len(evidence)):
        idle &= not evidence[index]["ratio"] >= 1
    return idle


@part
def follow(
    life: np.void,
    episodes: np.ndarray,
    past: np.ndarray,
    evidence: np.ndarray,
    moment: np.void,
    limits: np.void,
    revisions: np.ndarray,
) -> tuple[int, int]:
    """Take one tick's evidence, a record for each detector.

    Writes each alert that was raised, revised or ended to `revisions`, which is as long as `episodes`.
    Returns their count, and the outcome of an episode that has ended, whether or not it was told.
    """
    tick, count, outcome, raised = moment["tick"], 0, 0, 0
    for index in range(len(evidence)):
        if evidence[index]["ratio"] >= 1:
            has_room = _has_room(life, episodes, evidence)
            _place(life, episodes, past, evidence[index], moment, limits, has_room)
    life["suspect_for"], life["strange"], life["alerting"], life["fresh"] = 0, 0, 0, 0
    for slot in range(len(episodes)):
        episode = episodes[slot]
        if not episode["open"]:
            continue
        _advance(episodes, slot, evidence, tick, limits["accept_after"])
        if episode["last"] == tick and not episode["raised"]:
            holds.review_hold(episode, moment, limits)
            if not episode["held"]:
                episode["raised"], episode["detected"], episode["ordinal"] = 1, tick, raised
                raised += 1
                holds.note_raised(life, episode, moment)
        if episode["raised"] and _is_news(episode):
            revisions[count], count = episode, count + 1
        life["strange"] |= episode["last"] == tick
        life["fresh"] |= episode["last"] == tick and tick - episode["start"] < LASTING
        life["alerting"] |= episode["last"] == tick and episode["raised"] != 0
        if not episode["open"]:
            outcome = max(outcome, episode["outcome"])
            _close(life, past, episode, tick)
        elif episode["nature"] != Nature.FAILURE.value:
            life["suspect_for"] = max(life["suspect_for"], tick - episode["start"] + 1)
    mark_standing(episodes, evidence)
    return count, outcome


@part
def mark_standing(episodes: np.ndarray, evidence: np.ndarray) -> None:
    for index in range(len(evidence)):
        evidence[index]["standing"] = _newest(episodes, evidence[index]["detector"]) >= 0


@part
def _has_room(life: np.void, episodes: np.ndarray, evidence: np.ndarray) -> bool:
    """Whether a fault on top of others can have an episode of its own. Each failure is sure of a place."""
    free = len(episodes) - life["open_count"]
    for index in range(len(evidence)):
        free -= evidence[index]["nature"] == Nature.FAILURE.value and not evidence[index]["standing"]
    return free > 0


@part
def _newest(episodes: np.ndarray, detector: int) -> int:
    """The place of this detector's newest open episode, or with 0, of the newest that is no failure."""
    found = -1
    for slot in range(len(episodes)):
        episode = episodes[slot]
        fits = episode["detector"] == detector if detector else episode["nature"] != Nature.FAILURE.value
        if episode["open"] and fits and (found < 0 or episode["start"] > episodes[found]["start"]):
            found = slot
    return found


@part
def _has_failed(episodes: np.ndarray) -> bool:
    has_failed = False
    for slot in range(len(episodes)):
        has_failed |= episodes[slot]["open"] != 0 and episodes[slot]["nature"] == Nature.FAILURE.value
    return has_failed


@part
def _place(
    life: np.void,
    episodes: np.ndarray,
    past: np.ndarray,
    evidence: np.void,
    moment: np.void,
    limits: np.void,
    has_room: bool,
) -> None:
    """Find the episode that firing evidence belongs to, or open one."""
    start = moment["tick"] + 1 - evidence["length"]
    own, newest = _newest(episodes, evidence["detector"]), _newest(episodes, 0)
    if evidence["nature"] == Nature.FAILURE.value:
        caused = newest >= 0 and episodes[newest]["start"] >= start
        slot = own if own >= 0 or not caused else newest
    elif own >= 0 and evidence["nature"] == Nature.GRADUAL.value:
        # A second step on top of the first stands as an alert of its own.
        stepped = abs(episodes[newest]["start"] - start) <= _ONSET and has_room
        slot = newest if stepped else own
    elif newest >= 0 and has_room and _is_new(episodes[newest], evidence, start, limits):
        slot, episodes[newest]["stirred"] = -1, moment["tick"]
        episodes[newest]["turbulence"] = max(episodes[newest]["turbulence"], CLEAR / _STANDS_OUT)
    else:
        slot = newest
    if slot >= 0:
        _join(episodes[slot], evidence, moment, limits)
        return
    for slot in range(len(episodes)):
        if not episodes[slot]["open"]:
            _open(life, past, episodes[slot], evidence, moment, limits)
            return


@part
def _is_new(episode: np.void, evidence: np.void, start: int, limits: np.void) -> bool:
    """Whether evidence shows another fault than that of an open episode."""
    other_way = evidence["signed"] and not holds.ruled_out(evidence, limits)
    if episode["held"] == Hold.DIRECTION.value and other_way:
        return True
    if evidence["nature"] == Nature.GRADUAL.value:
        if evidence["family"] == episode["family"] and evidence["length"] >= _SLOW:
            return False
        return start > max(episode["start"] + LASTING, episode["stirred"] + max(LASTING, evidence["length"]))
    return start > episode["start"] + _ONSET and evidence["ratio"] >= _STANDS_OUT * episode["turbulence"]


@part
def _open(
    life: np.void, past: np.ndarray, episode: np.void, evidence: np.void, moment: np.void, limits: np.void
) -> None:
    tick = moment["tick"]
    episode["start"] = tick + 1 - evidence["length"]
    if evidence["nature"] != Nature.FAILURE.value and life["ended_family"]:
        episode["start"] = min(max(episode["start"], life["ended_at"]), tick)
    episode["last"], episode["stirred"], episode["score"] = tick, tick, evidence["ratio"]
    episode["open"], episode["raised"], episode["outcome"], episode["calm"] = 1, 0, 0, 0
    episode["updates"], episode["told_length"], episode["mixed"], episode["clock_change"] = 0, 0, 0, 0
    episode["turbulence"] = CLEAR / _STANDS_OUT
    _take_over(episode, evidence)
    _note_worst(episode, evidence, moment)
    episode["held"] = holds.first_hold(life, past, episode, evidence, moment, limits)
    life["open_count"] += 1


@part
def _join(episode: np.void, evidence: np.void, moment: np.void, limits: np.void) -> None:
    tick, rule = moment["tick"], holds.ruled_out(evidence, limits)
    if evidence["nature"] == Nature.ABRUPT.value and tick > episode["start"]:
        episode["turbulence"] = max(episode["turbulence"], evidence["ratio"])
        holds.check_clock_change(episode, moment)
        episode["held"] *= episode["held"] != Hold.TREND.value
    if evidence["detector"] != episode["detector"]:
        episode["stirred"] = tick
    episode["last"] = tick
    if rule and episode["raised"]:
        return
    is_failure = evidence["nature"] == Nature.FAILURE.value
    if is_failure and episode["nature"] != Nature.FAILURE.value:
        episode["held"], episode["clock_change"] = 0, 0
    elif episode["held"] == Hold.SMALLEST_CHANGE.value and not rule:
        episode["held"] = 0
    episode["score"] = max(episode["score"], evidence["ratio"])
    if evidence["detector"] == episode["detector"] or evidence["precedence"] > episode["precedence"]:
        _take_over(episode, evidence)
    worst, away = episode["value"] - episode["expected"], evidence["value"] - evidence["expected"]
    if is_failure or (evidence["signed"] and not abs(away) <= abs(worst)):
        episode["mixed"] |= away * worst < 0
        _note_worst(episode, evidence, moment)


@part
def _take_over(episode: np.void, evidence: np.void) -> None:
    """Let this detector name the fault, and say how long it stands."""
    episode["changed"] |= episode["detector"] != evidence["detector"] or episode["form"] != evidence["form"]
    episode["detector"], episode["family"] = evidence["detector"], evidence["family"]
    episode["nature"], episode["precedence"] = evidence["nature"], evidence["precedence"]
    episode["form"], episode["detail"] = evidence["form"], evidence["detail"]


@part
def _note_worst(episode: np.void, evidence: np.void, moment: np.void) -> None:
    episode["value"], episode["change"] = evidence["value"], evidence["change"]
    episode["expected"] = max(evidence["expected"], moment["lowest"])
    episode["peak_tick"], episode["period"] = moment["tick"] - evidence["worst_ago"], moment["period"]


@part
def _advance(episodes: np.ndarray, slot: int, evidence: np.ndarray, tick: int, accept_after: int) -> None:
    """Ask the episode's detector whether the fault stands, and end the episode if it is time."""
    episode, judged = episodes[slot], True
    for index in range(len(evidence)):
        if evidence[index]["detector"] == episode["detector"]:
            judged = evidence[index]["judged"] != 0
            if judged and evidence[index]["holds"]:
                episode["last"] = tick
    episode["turbulence"] *= 1 - 1 / _TURBULENCE_TICKS
    episode["calm"] = 0 if episode["last"] == tick else episode["calm"] + judged
    length = episode["last"] - episode["start"] + 1
    if episode["nature"] == Nature.FAILURE.value:
        episode["outcome"] = Outcome.RECOVERED.value if episode["calm"] else 0
    elif episode["calm"] >= min(length, MOST_CALM):
        episode["outcome"] = Outcome.RECOVERED.value
    elif tick - episode["last"] > _UNJUDGED and not judged and not _has_failed(episodes):
        episode["outcome"] = Outcome.EXPIRED.value
    elif episode["last"] == tick:
        # The model accepts all of a detector's faults at once, so each waits for the newest.
        stood = tick - episodes[_newest(episodes, episode["detector"])]["start"]
        if stood >= accept_after or (episode["held"] == Hold.RETURN.value and length > MOST_CALM):
            episode["outcome"] = Outcome.ACCEPTED.value
    episode["open"] = episode["outcome"] == 0


@part
def _is_news(episode: np.void) -> bool:
    """Whether an alert's record is due. Its `updates` go up by 2, which leaves room for one between."""
    length = episode["last"] - episode["start"] + 1
    if episode["told_length"]:
        grown = length >= max(_GROWTH * episode["told_length"], episode["told_length"] + MOST_CALM)
        worse = episode["score"] >= _GROWTH * episode["told_score"]
        if episode["open"] and not (grown or worse or episode["changed"]):
            return False
        episode["updates"] += 2
    episode["told_length"], episode["told_score"], episode["changed"] = length, episode["score"], 0
    return True


@part
def _close(life: np.void, past: np.ndarray, episode: np.void, tick: int) -> None:
    life["open_count"] -= 1
    holds.note_ended(life, past, episode, tick)
    if episode["outcome"] == Outcome.ACCEPTED.value:
        undone = episode["held"] == Hold.RETURN.value
        life["accepted_at"], life["accepted_change"] = tick, 0.0 if undone else episode["change"]


def expire(alerts: np.void) -> list[np.void]:
    """End all that is open, since the sensor is given up. Returns the episodes that had been raised."""
    episodes = [episode for episode in alerts["episodes"] if episode["open"]]
    for episode in episodes:
        episode["open"], episode["outcome"] = 0, Outcome.EXPIRED
        episode["updates"] += 2
        alerts["life"]["held_back"][episode["held"]] += not episode["raised"]
    alerts["life"]["open_count"] = 0
    return [episode for episode in episodes if episode["raised"]]


def standing(alerts: np.void) -> list[np.void]:
    """The open episodes that have been raised, as they are now."""
    if not alerts["life"]["open_count"]:
        return []
    return [episode for episode in alerts["episodes"] if episode["open"] and episode["raised"]]
