"""Fuzz the plan reader: `python -m tests.reorganize.fuzz_plans SECONDS [SEED]`."""

import hashlib
import json
import random
import sys
import time
from collections import Counter
from pathlib import Path

from state.errors import WavecrestError
from state.group.layout import MOST_LAG, PEERS
from transforms.reorganize.plan import Plan

FIXTURE = Path(__file__).with_name("plan-format-1.json")
PIECES = [b"[", b"]", b"{", b"}", b'"', b",", b":", b"\\ud800", b"\xff", b"\0", b"9" * 5000, b"[" * 5000]
VALUES = [None, True, -1, 0, MOST_LAG, MOST_LAG + 1, 1.0, float("nan"), 10**30, "", "inlet", "\ud800", [], {}]


def sealed(body):
    """A file whose checksum is right, whatever its groups are."""
    checksum = hashlib.sha256(body).hexdigest().encode()
    return b'{"format":"wavecrest-plan","version":1,"sha256":"%b","groups":%b}\n' % (checksum, body)


def mutate_bytes(data, rng):
    for _ in range(rng.randint(1, 3)):
        at, other = rng.randrange(len(data) + 1), rng.randrange(len(data) + 1)
        piece = rng.choice([b"", rng.randbytes(1), rng.choice(PIECES), data[other : other + 30]])
        data = data[:at] + piece + data[at + rng.choice([0, 1, 1, 8, len(data)]) :]
    return data


def mutate_values(value, rng):
    if rng.random() < 0.03:
        return rng.choice([*VALUES, [value], {"k": value}])
    if isinstance(value, dict):
        return {rng.choice([key] * 30 + ["", "inlet"]): mutate_values(v, rng) for key, v in value.items()}
    if isinstance(value, list):
        return [mutate_values(item, rng) for item in value * rng.choice([1] * 30 + [0, 2, 6])]
    return value


def trial(original, rng):
    """Read one mutant. It is refused, or is a sound plan; one with a stale checksum is the original."""
    groups, kind = json.loads(original)["groups"], rng.choice(["file", "body", "values"])
    if kind == "file":
        data = mutate_bytes(original, rng)
    elif kind == "body":
        data = sealed(mutate_bytes(json.dumps(groups).encode(), rng))
    else:
        data = sealed(json.dumps(mutate_values(groups, rng)).encode())
    try:
        plan = Plan.from_bytes(data, "mutant")
    except WavecrestError:
        return kind, "refused"
    assert kind != "file" or plan.to_bytes() == original, data
    assert Plan.from_bytes(plan.to_bytes(), "again") == plan, data
    for sensor, (group, predictors) in plan.placements.items():
        assert group and len(predictors) <= PEERS, data
        assert all(
            type(lag) is int and 0 <= lag <= MOST_LAG and peer != sensor for peer, lag in predictors
        ), data
    return kind, "read"


if __name__ == "__main__":
    rng, original, outcomes = (
        random.Random(int(sys.argv[2]) if sys.argv[2:] else None),
        FIXTURE.read_bytes(),
        Counter(),
    )
    deadline = time.monotonic() + float(sys.argv[1])
    while time.monotonic() < deadline:
        outcomes[trial(original, rng)] += 1
    print(outcomes.total(), dict(outcomes))
