"""JSON lines, which are streamed, and JSON documents, which are parsed whole."""

import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson
import pyarrow as pa
import pyarrow.json

from state.errors import WavecrestError
from transforms.formats import limits
from transforms.formats.arrays import from_texts, whole
from transforms.formats.collecting import Exclusions, series_name
from transforms.formats.decoding.json_shapes import Record, Series, TooDeepError, records_in
from transforms.formats.decoding.text import Text, as_utf8
from transforms.formats.readings import Rejected
from transforms.formats.table import RECORD_LENGTH, Chunk, Hints, Table, take_sample

COMMENTS = re.compile(rb"(?m)^(?://|#|```).*")
_TOO_DEEP = f"nested more than {limits.NESTING} deep, which is the limit"


def is_json_lines(start: bytes) -> bool:
    """Whether one of the first lines is a whole value, and more follows."""
    lines = [line for line in start.splitlines() if line.strip()]
    for line in lines[:-1][:3]:
        try:
            if line.startswith((b"{", b"[")) and _loads(line) and lines[0].strip() not in (b"[", b"{"):
                return line is lines[0] or not lines[0].startswith(b"[")
        except ValueError:
            continue
    return False


def open_document(text: Text, exclusions: Exclusions) -> Table:
    source, data = text.source.name, bytearray()
    for piece in text.pieces():
        data += piece
        if len(data) > limits.DOCUMENT_BYTES:
            raise WavecrestError(
                f"{source} is a JSON document of more than {limits.DOCUMENT_BYTES // limits.MIB} MiB, "
                "which is the limit: split it, or save it as JSON lines"
            )
    too_deep = WavecrestError(f"{source} is {_TOO_DEEP}: export flat records")
    try:
        values = _values(COMMENTS.sub(b"", as_utf8(bytes(data))))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise limits.UnusableFileError(f"{source} is not valid JSON ({error}): export it again") from None

    def read(_: Hints) -> Iterator[Chunk]:
        records = (record for value in values for record in records_in(value, len(values) > 1))
        try:
            yield from _chunks(source, enumerate(records, 1), exclusions)
        except TooDeepError:
            raise too_deep from None

    return Table(text.account, take_sample(read(Hints())), read)


def open_lines(text: Text, exclusions: Exclusions) -> Table:
    def read(hints: Hints) -> Iterator[Chunk]:
        first = 1
        for block in text.blocks():
            if hints.types and (chunk := _flat_block(block, first, hints)):
                yield chunk
                first += len(chunk)
            else:
                lines = block.splitlines()
                records = _line_records(text.source.name, lines, first)
                yield from _chunks(text.source.name, records, exclusions)
                first += len(lines)

    return Table(text.account, take_sample(read(Hints())), read)


def _loads(data: bytes) -> Any:
    try:
        return orjson.loads(data)
    except orjson.JSONDecodeError:  # Python's own parser also takes NaN, which Python writes
        try:
            return json.loads(data.decode())
        except RecursionError:
            raise ValueError(f"it is {_TOO_DEEP}") from None


def _values(data: bytes) -> list[Any]:
    """One value, or several end to end, as `jq` prints them."""
    try:
        return [orjson.loads(data)]
    except orjson.JSONDecodeError:
        text, values, position, decoder = data.decode(), [], 0, json.JSONDecoder()
    while (position := json.decoder.WHITESPACE.match(text, position).end()) < len(text):  # type: ignore[attr-defined]
        value, position = decoder.raw_decode(text, position)
        values.append(value)
    return values


def _line_records(source: str, lines: list[bytes], first: int) -> Iterator[tuple[int, Record] | Rejected]:
    for place, line in enumerate(lines, first):
        if not (line := line.strip()) or COMMENTS.match(line):
            continue
        try:
            value = _loads(line.removesuffix(b","))
            records = list(records_in([value] if isinstance(value, list) else value, 1))
            reason = None if records else "it holds no record"
        except ValueError as error:
            reason = f"not JSON: {error}"
        except TooDeepError:
            reason = f"it is {_TOO_DEEP}"
        if reason:
            yield Rejected(source, place, reason, line[:RECORD_LENGTH].decode(errors="replace"))
        else:
            yield from ((place, record) for record in records)


def _flat_block(block: bytes, first: int, hints: Hints) -> Chunk | None:
    """By Arrow, if each line is a flat record with the fields and types of the first."""
    try:
        record = orjson.loads(block[: block.find(b"\n")])
    except orjson.JSONDecodeError:
        return None
    if not isinstance(record, dict) or any(isinstance(item, list | dict) for item in record.values()):
        return None
    kinds = {str: pa.string(), bool: pa.bool_(), int: pa.int64()}
    types = {key: kinds.get(type(item), pa.float64()) for key, item in record.items()}
    types |= {k: pa.float64() for k in types if types[k] == pa.int64() and hints.types.get(k) == pa.float64()}
    parsing = pyarrow.json.ParseOptions(
        explicit_schema=pa.schema(types.items()), unexpected_field_behavior="error"
    )
    try:
        table = pyarrow.json.read_json(pa.BufferReader(block), parse_options=parsing)
        table.validate(full=True)
    except pa.ArrowException:
        return None
    has_every_line = len(table) == block.count(b"\n") and block.endswith(b"\n")
    if not has_every_line or not hints.types.keys() <= types.keys():
        return None
    columns = dict(zip(table.schema.names, map(whole, table.columns), strict=True))
    return Chunk(columns, np.arange(first, first + len(table)))


def _chunks(
    source: str, records: Iterable[tuple[int, Record] | Rejected], exclusions: Exclusions
) -> Iterator[Chunk]:
    held: list[tuple[int, Record]] = []
    rejected: list[Rejected] = []
    names: dict[str, Any] = {}

    def chunk() -> Chunk:
        limits.check_columns(source, len(names))
        columns = {}
        for name in names:
            limits.check_name(source, name)
            valid = name.encode(errors="replace").decode() or "unnamed"
            columns[valid] = from_texts([_text(record.get(name), exclusions) for _, record in held])
        return Chunk(columns, np.array([place for place, _ in held], np.int64), rejected)

    for item in records:
        if isinstance(item, Rejected):
            rejected.append(item)
        elif not (isinstance(series := item[1].get("sensor"), Series) and exclusions.drops(series.field)):
            held.append(item)
            names.update(item[1])
        if len(held) * len(names) + len(rejected) >= limits.SLOW_BATCH_CELLS:
            yield chunk()
            held, rejected, names = [], [], {}
    if held or rejected:
        yield chunk()


def _text(value: Any, exclusions: Exclusions) -> str:
    if isinstance(value, Series):
        return series_name(*value, exclusions) or "value"
    if isinstance(value, list | dict):
        return "[...]"
    return "" if value is None else str(value)
