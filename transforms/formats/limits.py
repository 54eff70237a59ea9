"""How much a file may ask of the readers. docs/files.md lists these for users."""

from typing import Any

from state.errors import WavecrestError

MIB = 1 << 20

LINE_BYTES = 16 * MIB
DOCUMENT_BYTES = 256 * MIB  # a JSON document is parsed whole, into about ten times its size
SHEET_CELLS = 50_000_000
NESTING = 32
COLUMNS = 200_000
TABLES = 64  # of different kinds in one file, which is read once for each
NAME_LENGTH = 1_024
FREE_EXPANSION_BYTES = 256 * MIB  # any file may unpack to this; beyond it, `max_expansion` applies
REJECTED_IN_A_ROW = 1_000_000

# Larger batches spend less time in Python and hold more memory.
BATCH_CELLS = 8_000_000
BLOCK_BYTES = 8 * MIB
# The same for rows that pass through Python objects, each of which may turn into a rejected record.
SLOW_BATCH_CELLS = 250_000

# Guesses rest on the first rows. More of them make guesses safer and small files slower to open.
HEAD_BYTES = MIB
HEAD_LINES = 2_000
PREAMBLE_LINES = 100_000
SAMPLE_ROWS = 5_000
SAMPLE_CELLS = 200_000
FEWEST_SAMPLE_ROWS = 16


class UnusableFileError(WavecrestError):
    """A file that holds no readings. Among other files it is rejected, and the run goes on."""


def quoted(text: Any, length: int = 60) -> str:
    """Users' text for a message: short, and with control characters spelt out."""
    text = str(text)
    return repr(text if len(text) <= length else text[:length] + "...")


def check_columns(source: str, count: int) -> None:
    if count > COLUMNS:
        raise WavecrestError(
            f"{source} has more than {COLUMNS:,} columns, which is the limit: split it, or save it as a long "
            "table (sensor, time, value)"
        )


def check_name(source: str, name: str) -> None:
    if len(name) > NAME_LENGTH:
        raise WavecrestError(
            f"{source} has a column name of {len(name):,} characters ({quoted(name)}), and the limit is "
            f"{NAME_LENGTH:,}: shorten it"
        )


def check_expansion(source: str, packed: int, unpacked: int, max_expansion: int) -> None:
    if unpacked > max(FREE_EXPANSION_BYTES, packed * max_expansion):
        raise WavecrestError(
            f"{source} unpacks to more than {max_expansion} times its size, which is the limit: if you trust "
            "it, raise read.max_expansion"
        )
