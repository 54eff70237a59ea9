"""Text in any encoding, as blocks of whole lines of UTF-8."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

from state.errors import WavecrestError
from transforms.formats import limits
from transforms.formats.account import Account
from transforms.formats.decoding.sources import CutOffError, Source
from transforms.formats.meaning.words import TIME

_HEADING = re.compile(
    rf"(?i)(?![\s\S]{{0,600}}(?:=|[,;|\t][ \"]*-?\d))\D{{0,600}}?(?:{TIME.pattern}|\btick\b)"
)
_ROW = re.compile(rb"^\d|\d:\d\d|\d{9}")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UNSURE = "it is not UTF-8, and reads best so"
_OTHER_SCRIPTS = ["cp1251", "cp932", "gb18030", "cp949", "cp950", "cp1253"]


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


# A file whose start is ASCII may turn out not to be UTF-8, and so may lines added by another program.
codecs.register_error("windows-1252", _as_windows_1252)


@dataclass(frozen=True, slots=True)
class Text:
    source: Source
    encoding: str
    account: Account

    def blocks(self) -> Iterator[bytes]:
        """Only the last block may lack a line ending."""
        rest = b""
        try:
            for piece in self.pieces():
                # A return at the very end may be half of a line ending.
                cut = piece.rfind(b"\n") + 1 or piece.rfind(b"\r", 0, -1) + 1
                if len(rest) + (_first_line(piece) if cut else len(piece)) > limits.LINE_BYTES:
                    raise WavecrestError(
                        f"{self.source.name} has a line of more than {limits.LINE_BYTES // limits.MIB} MiB, "
                        "which is the limit: check that it is a table, with a line for each row"
                    )
                if cut:
                    yield self._valid(b"".join((rest, memoryview(piece)[:cut])))
                rest = piece[cut:] if cut else rest + piece
        except CutOffError:
            self.account.warn("the compressed file is cut off: its end is lost")
            return
        if rest := self._valid(rest).rstrip(b"\x1a"):
            yield rest

    def lines(self) -> Iterator[bytes]:
        return (line for block in self.blocks() for line in block.splitlines(keepends=True))

    def head(self, skip: int = 0) -> list[str]:
        """The first lines, with their endings. Guesses at the delimiter and the header rest on them.

        If they are all preamble, they come as blank lines, followed by those from the first heading on.
        """
        lines, size = list[str](), 0
        for line in islice(self.lines(), skip, None):
            lines.append(line.decode())
            size += len(line)
            enough = size > limits.HEAD_BYTES // 2 and len(lines) >= 2 * limits.FEWEST_SAMPLE_ROWS
            if enough or len(lines) >= limits.HEAD_LINES or size > 2 * limits.LINE_BYTES:
                if not skip and not _ROW.search(line[:600]) and not any(map(_HEADING.match, lines)):
                    later = enumerate(map(bytes.decode, islice(self.lines(), limits.PREAMBLE_LINES)))
                    if start := next((number for number, text in later if _HEADING.match(text)), 0):
                        return self.head(start)
                break
        return ["\n"] * skip + lines

    def pieces(self) -> Iterator[bytes]:
        """The text, cut anywhere."""
        pieces = self.source.pieces(limits.BLOCK_BYTES)
        if self.encoding == "utf-8":
            yield from pieces
            return
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        try:
            for piece in pieces:
                yield decoder.decode(piece).encode(errors="replace")
        except UnicodeError as error:
            raise WavecrestError(
                f"{self.source.name} is not in {self.encoding} ({error}): set read.encoding (--encoding)"
            ) from error

    def _valid(self, block: bytes) -> bytes:
        if b"\0" in block:  # what a memory card holds where the power failed
            block = block.translate(None, b"\0")
        return block if block.isascii() else as_utf8(block)


def as_utf8(data: bytes) -> bytes:
    """Without byte-order marks, which files that were joined have in the middle too."""
    return data.decode(errors="windows-1252").replace("\ufeff", "").encode()


def open_text(source: Source, start: bytes, encoding: str | None, account: Account) -> Text:
    encoding, why = (encoding, "as set") if encoding else _find_encoding(start)
    account.guess("encoding", encoding, why)
    if why == _UNSURE:
        account.warn(f"its encoding may be {encoding}: if names look wrong, set read.encoding (--encoding)")
    return Text(source, encoding, account)


def _first_line(piece: bytes) -> int:
    return piece.find(b"\n") + 1 or piece.find(b"\r") + 1


def _find_encoding(start: bytes) -> tuple[str, str]:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding, "its byte-order mark says so"
    even, odd = (start[offset:2048:2].count(0) / max(len(start[offset:2048:2]), 1) for offset in (0, 1))
    if abs(even - odd) > 0.5:
        return "utf-16-le" if odd > even else "utf-16-be", "every other byte is zero"
    text = codecs.getincrementaldecoder("utf-8")("replace").decode(start)
    bad = text.count("\ufffd")
    if not bad or len(re.findall(r"[^\0-\x7f]", text)) > 2 * bad:
        return "utf-8", "its bytes fit" if not bad else "most of its bytes fit"
    # Western words have a letter beyond ASCII here and there; words in other scripts have nothing else.
    if runs := re.findall(rb"[\x80-\xff]{4,}", start)[:1000]:
        if all(re.fullmatch(rb"[\xc0-\xdf\xa8]*[\xe0-\xff\xb8]*", run) for run in runs):
            return "cp1251", _UNSURE  # capitals, then small letters
        import charset_normalizer  # slow to import, and seldom needed

        words = b" ".join(re.findall(rb"[^\0-?]+", start)[:2000])
        words = b" ".join(word for word in dict.fromkeys(words.split()) if not word.isascii())
        if best := charset_normalizer.from_bytes(words, cp_isolation=_OTHER_SCRIPTS).best():
            return best.encoding, _UNSURE
    return "cp1252", "it is not UTF-8"
