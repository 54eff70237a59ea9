"""The reasons for which an episode is not told. Each is looked at again for as long as the fault stands."""

import numpy as np

from state.alerts.episodes import Hold
from state.alerts.evidence import Nature
from state.alerts.verdicts import is_dismissed
from state.jit import part

# A departure that has lasted this many ticks is a lasting fault, which no cool-down holds back.
LASTING = 48
# A cool-down starts after a long episode, or a second one within about this many ticks. It fades over this
# many, by when the thresholds have learned from the episode.
_EPISODE_MEMORY, _COOL_DOWN_TICKS = 300.0, 30.0
# Evidence of this ratio is clearly a fault, whatever came before it.
CLEAR = 2.0
# A scheduled event may be this many times as large or as long as the earlier ones.
_LIKE = 1.5
# It may be late or early by this share of its interval, and by this share of a day at most.
_PUNCTUAL, _QUARTER_HOUR = 0.002, 1 / 96
# A trend carries on if the level has gone this share of the new departure, within this many `accept_after`.
_CARRIED, _TREND_MEMORY = 0.25, 3
# A clock change may leave this share of a departure unexplained: the first time, and once it has been told.
_CLOCK_FIT, _CLOCK_REFIT = 0.25, 0.75
# The profiles take up to this many cycles to follow a clock change.
_CLOCK_CYCLES = 15


@part
def ruled_out(evidence: np.void, limits: np.void) -> int:
    """The user's rule by which this evidence does not matter, if any."""
    if evidence["signed"] and evidence["change"] * limits["direction"] < 0:
        return Hold.DIRECTION.value
    usual = evidence["expected"] if np.isnan(limits["usual"]) else limits["usual"]
    size = abs(evidence["change"])
    is_small = size < limits["smallest_change"] or size < limits["smallest_share"] * abs(usual)
    return Hold.SMALLEST_CHANGE.value if is_small else 0


@part
def first_hold(
    life: np.void, past: np.ndarray, episode: np.void, evidence: np.void, moment: np.void, limits: np.void
) -> int:
    """Why a new episode is held back, a mute apart."""
    rule = ruled_out(evidence, limits)
    if rule:
        return rule
    if evidence["nature"] != Nature.FAILURE.value:
        if _is_return(life, evidence["change"], moment["tick"], limits["accept_after"]):
            episode["needed"] = CLEAR * abs(evidence["change"])
            return Hold.RETURN.value
        if evidence["signed"] and _is_known_clock_change(life, episode, moment):
            return Hold.CLOCK_CHANGE.value
        if _carries_on(life, evidence, moment, limits["accept_after"]):
            return Hold.TREND.value
    if _keeps_schedule(past, episode, limits["day"]):
        return Hold.SCHEDULE.value
    if evidence["nature"] != Nature.FAILURE.value and evidence["family"] == life["ended_family"]:
        faded = life["cool_down"] * np.exp((life["ended_at"] - moment["tick"]) / _COOL_DOWN_TICKS)
        episode["needed"] = min(1 + faded, CLEAR)
        if evidence["ratio"] < episode["needed"]:
            return Hold.COOL_DOWN.value
    return Hold.COVERED.value if moment["covered"] else 0


@part
def review_hold(episode: np.void, moment: np.void, limits: np.void) -> None:
    """Let go of a hold whose reason has passed. The fault shows at this tick."""
    held, length = episode["held"], episode["last"] - episode["start"] + 1
    if held == Hold.COOL_DOWN.value:
        passed = episode["score"] >= episode["needed"] or length >= LASTING
    elif held == Hold.RETURN.value:
        passed = abs(episode["change"]) > episode["needed"]
    elif held == Hold.SCHEDULE.value:
        passed = length > episode["allowed_length"] or abs(episode["change"]) > episode["needed"]
    elif held == Hold.CLOCK_CHANGE.value:
        passed = episode["clock_change"] == 0
    elif held == Hold.COVERED.value:
        episode["stirred"] = moment["tick"] if moment["covered"] else episode["stirred"]
        passed = moment["tick"] - episode["stirred"] >= max(LASTING // 2, length // 4)
    else:
        passed = held in (Hold.MUTED.value, Hold.DISMISSED.value)
    if passed or not held:
        episode["held"] = (
            Hold.MUTED.value if moment["muted"] else Hold.DISMISSED.value * is_dismissed(episode, limits)
        )


@part
def check_clock_change(episode: np.void, moment: np.void) -> None:
    """A reading that a clock change does not explain shows that the episode is something else."""
    if moment["clock_change"] != episode["clock_change"] or moment["clock_misfit"] >= _CLOCK_REFIT:
        episode["clock_change"] = 0


@part
def note_raised(life: np.void, episode: np.void, moment: np.void) -> None:
    if episode["clock_change"]:
        life["clock_change"] = episode["clock_change"]
        life["clock_change_until"] = moment["tick"] + int(_CLOCK_CYCLES * moment["cycle"])


@part
def note_ended(life: np.void, past: np.ndarray, episode: np.void, tick: int) -> None:
    """Start the cool-down, and remember the episode in place of the oldest."""
    if not episode["raised"]:
        life["held_back"][episode["held"]] += 1
    if episode["raised"] and episode["nature"] != Nature.FAILURE.value:
        since = max(tick - life["ended_at"], 0)
        life["recent_episodes"] *= np.exp(-since / _EPISODE_MEMORY)
        life["recent_episodes"] += 1 + (episode["last"] > episode["start"])
        life["cool_down"] *= np.exp(-since / _COOL_DOWN_TICKS)
        if life["recent_episodes"] > 1.3:
            life["cool_down"] = min(max(life["cool_down"], 1.2 * episode["score"] - 1), _COOL_DOWN_TICKS)
        life["ended_at"], life["ended_family"] = tick, episode["family"]
    if episode["raised"] or episode["held"] in (Hold.SCHEDULE.value, Hold.MUTED.value):
        oldest = 0
        for place in range(len(past)):
            oldest = place if past[place]["start"] < past[oldest]["start"] else oldest
        past[oldest]["start"], past[oldest]["family"] = episode["start"], episode["family"]
        past[oldest]["length"] = episode["last"] - episode["start"] + 1
        past[oldest]["change"] = episode["change"]


@part
def _is_return(life: np.void, change: float, tick: int, accept_after: int) -> bool:
    undone = abs(change + life["accepted_change"]) < 0.5 * abs(life["accepted_change"])
    return undone and tick - life["accepted_at"] <= accept_after


@part
def _carries_on(life: np.void, evidence: np.void, moment: np.void, accept_after: int) -> bool:
    """Whether the last episode too began gradually and this way, and the level has gone on with it since."""
    change = evidence["change"] if evidence["signed"] and evidence["nature"] == Nature.GRADUAL.value else 0.0
    gone = (moment["level"] - life["trend_level"]) / change
    is_recent = moment["tick"] - life["trend_at"] < _TREND_MEMORY * accept_after
    carries_on = (
        change * life["trend_change"] > 0 and gone > _CARRIED * (not life["is_trending"]) and is_recent
    )
    life["trend_level"], life["trend_change"], life["trend_at"] = moment["level"], change, moment["tick"]
    life["is_trending"] = carries_on
    return carries_on and evidence["ratio"] < CLEAR


@part
def _is_known_clock_change(life: np.void, episode: np.void, moment: np.void) -> bool:
    """Note a clock change that would explain the episode. Only the first such episode is told."""
    again = moment["clock_change"] == life["clock_change"] and moment["tick"] < life["clock_change_until"]
    if moment["clock_misfit"] < (_CLOCK_REFIT if again else _CLOCK_FIT):
        episode["clock_change"] = moment["clock_change"]
    return again and episode["clock_change"] != 0


@part
def _keeps_schedule(past: np.ndarray, episode: np.void, day: float) -> bool:
    """Whether its like came at equal intervals before: three times, or twice if those are whole days.

    If so, the episode is given the largest size and length that are still like theirs.
    """
    for candidate in range(len(past)):
        interval = episode["start"] - past[candidate]["start"]
        slack = min(_PUNCTUAL * interval, _QUARTER_HOUR * day)
        wanted = 2 if interval >= day / 2 and abs(interval - day * np.rint(interval / day)) <= slack else 3
        found, longest, largest = 0, 0, 0.0
        for turn in range(1, wanted + 1 if interval > LASTING else 0):
            for place in range(len(past)):
                earlier = past[place]
                punctual = abs(episode["start"] - turn * interval - earlier["start"]) <= turn * slack
                opposed = earlier["change"] * episode["change"] < 0
                if punctual and earlier["family"] == episode["family"] and not opposed:
                    found, longest = found + 1, max(longest, earlier["length"])
                    largest = max(largest, abs(earlier["change"]))
                    break
        if found == wanted and not abs(episode["change"]) > _LIKE * largest:
            episode["allowed_length"], episode["needed"] = _LIKE * longest + 2, _LIKE * largest
            return True
    return False
