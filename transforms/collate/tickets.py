"""Blocks in two halves: the values that a shard has closed, and the coordinator's word on where they go."""

from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from typing import Self, cast

import numpy as np

from state.records import ASIDE, NO_ASIDES
from transforms.collate.grid import Grid
from transforms.collate.outlines import Outline, decode_outlines, encode_outlines
from transforms.elements import Block, Mark, decode, frame, to_marks, unframe
from transforms.options import CollateOptions

_COLUMNS = 7


@dataclass(slots=True)
class Ticket:
    """A block without its values, which are the ticks from `start` up to `stop` of one stretch."""

    stretch: int  # its place among the shard's
    sequence: int
    start: int
    stop: int
    home: str | None
    guest_of: tuple[str, ...]
    marks: Mark = Mark.NONE
    snapshot: int | None = None


@dataclass(slots=True)
class Tickets:
    """The coordinator's answer to one shard's digest."""

    tickets: list[Ticket] = field(default_factory=list)
    keys: dict[int, str] = field(default_factory=dict)  # by stretch, where a renamed sensor keeps its old one
    empty: list[Block] = field(default_factory=list)  # that only carry marks
    usual_step: int | None = None  # at the input's end: for drafts of sensors with a single reading

    def encode(self) -> bytes:
        routes: dict[tuple[str | None, tuple[str, ...]], int] = {}
        rows = []
        for t in self.tickets:
            route = routes.setdefault((t.home, t.guest_of), len(routes))
            snapshot = -1 if t.snapshot is None else t.snapshot
            rows.append((t.stretch, t.sequence, t.start, t.stop, route, int(t.marks), snapshot))
        empty = [block.encode() for block in self.empty]
        sizes = [[key, len(data)] for key, data in empty]
        header = [len(rows), list(routes), list(self.keys.items()), sizes, self.usual_step]
        return frame(b"I", header, np.array(rows, "<i8").tobytes(), *(data for _, data in empty))

    @classmethod
    def decode(cls, data: bytes) -> Self:
        _, (count, routes, keys, sizes, usual_step), body = unframe(data)
        table = np.frombuffer(body, "<i8", _COLUMNS * count).reshape(-1, _COLUMNS)
        routes, tickets = [(home, tuple(guest_of)) for home, guest_of in routes], []
        for stretch, sequence, start, stop, route, marks, snapshot in table.tolist():
            (home, guest_of), number = routes[route], None if snapshot < 0 else snapshot
            tickets.append(Ticket(stretch, sequence, start, stop, home, guest_of, to_marks(marks), number))
        parts = _slices([size for _, size in sizes], table.nbytes)
        empty = [decode(key, bytes(body[part])) for (key, _), part in zip(sizes, parts, strict=True)]
        return cls(tickets, dict(keys), cast(list[Block], empty), usual_step)


@dataclass(slots=True)
class Stretches:
    """What one advance of a shard has closed. The three lists go together."""

    outlines: list[Outline]
    values: list[np.ndarray]
    asides: list[np.ndarray]
    unsure: Grid | None = None  # at the input's end: the sensors whose step is not yet known

    @property
    def readings(self) -> int:
        """How many ticks have a value."""
        return sum(int(np.count_nonzero(values == values)) for values in self.values)

    def encode(self) -> bytes:
        about, table = encode_outlines([outline._replace(signs=b"") for outline in self.outlines])
        unsure = self.unsure.to_bytes() if self.unsure else b""
        values = [np.ascontiguousarray(part, "<f8").data for part in self.values]
        asides = {place: part for place, part in enumerate(self.asides) if len(part)}
        header = [about, len(table), len(unsure), [[place, len(part)] for place, part in asides.items()]]
        return frame(b"V", header, table, unsure, *values, *(part.tobytes() for part in asides.values()))

    @classmethod
    def decode(cls, options: CollateOptions, data: bytes) -> Self:
        _, (about, table, unsure, counts), body = unframe(data)
        outlines = decode_outlines(about, body[:table])
        lengths = [outline.stop - outline.start for outline in outlines]
        values = np.frombuffer(body, "<f8", sum(lengths), table + unsure).copy()
        notes, asides = (
            np.frombuffer(body[table + unsure + values.nbytes :], ASIDE),
            [NO_ASIDES] * len(lengths),
        )
        for (place, _), part in zip(counts, _slices([count for _, count in counts]), strict=True):
            asides[place] = notes[part]
        grid = Grid.restore(options, bytes(body[table : table + unsure])) if unsure else None
        return cls(outlines, [values[part] for part in _slices(lengths)], asides, grid)


def join(stretches: Stretches, tickets: Tickets) -> list[Block]:
    """The blocks of one shard's advance. Each sensor's are in order."""
    blocks = []
    for t in tickets.tickets:
        outline, asides = stretches.outlines[t.stretch], stretches.asides[t.stretch]
        values = stretches.values[t.stretch][t.start - outline.start : t.stop - outline.start]
        head = (tickets.keys.get(t.stretch, outline.key), t.sequence, outline.sensor, outline.clock, t.start)
        block = Block(*head, values, t.home, t.guest_of, t.marks, t.snapshot)
        if len(asides):
            block.asides = asides[slice(*np.searchsorted(asides["tick"], (t.start, t.stop)))]
        if t.stop == outline.stop:
            block.next_pace = outline.next_pace
        blocks.append(block)
    blocks += tickets.empty
    for s in stretches.unsure.draft(tickets.usual_step).stretches if stretches.unsure else ():
        marks = Mark.DRAFT | (Mark.LAST if s.last else Mark.FINAL | Mark.FORECAST)
        blocks.append(
            Block(s.key, 0, s.sensor, s.clock, s.first_tick, s.values, marks=marks, asides=s.asides)
        )
    return blocks


def _slices(lengths: list[int], first: int = 0) -> list[slice]:
    return [slice(*ends) for ends in pairwise(accumulate(lengths, initial=first))]
