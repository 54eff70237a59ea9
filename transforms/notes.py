"""Results that a live job sends down the chain for the sinks' own use."""

import json
from dataclasses import dataclass
from typing import Any, Self

from transforms.elements import Result, frame, unframe
from transforms.formats.outputs import json_time

PULSE = "pulse"  # the job's summary, about once a second; the sinks keep time by it
SEAL = "seal"  # what a snapshot needs besides its key states
RECEIPT = "receipt"  # the key of a key state that has been written
LOSS = "loss"  # key states that could not be written; its key is the cause
RUNNING, STOPPED, ENDED = "running", "stopped", "ended"
JOB = "job"  # the kind of an alert about the job itself


def moment(seconds: float | None) -> str | None:
    """A time of the wall clock, as the summary has it."""
    return None if seconds is None else str(json_time(round(seconds * 1e6), in_ticks=False))


def cause_of(error: OSError) -> str:
    return f"{error.filename}: {error.strerror}" if error.filename else str(error)


def pulse(summary: dict[str, Any], now: float) -> Result:
    return Result(PULSE, summary["state"], round(now * 1000), json.dumps(summary).encode())


@dataclass(frozen=True, slots=True)
class Seal:
    number: int
    key_states: int
    notes: dict[str, Any]
    collator: bytes

    def to_result(self) -> Result:
        return Result(
            SEAL, "", self.number, frame(b"Z", [self.number, self.key_states, self.notes], self.collator)
        )

    @classmethod
    def decode(cls, data: bytes) -> Self:
        _, (number, key_states, notes), collator = unframe(data)
        return cls(number, key_states, notes, bytes(collator))
