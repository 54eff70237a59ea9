"""What a live job's worker writes by itself, and what it leaves to the folder's keeper. No Beam."""

import time
from collections.abc import Callable, Sequence

from transforms import notes
from transforms.elements import HELD_BACK, Result
from transforms.sinks.files import REVISED, FileWriter, live_batch

GATHERED = 4 * 2**20  # bytes of a bundle's tables that go to the keeper; more make files of their own
PAUSE_SECONDS = 30.0  # after a failed write, for which all results go to the keeper, who holds them


class BundleWriter(FileWriter):
    """Lives as long as its DoFn. A folder that cannot be written costs a snapshot, but no result."""

    def __init__(self, out: str, clock: Callable[[], float] = time.time) -> None:
        super().__init__(out)
        self._clock, self._paused_until, self._lost_snapshot = clock, 0.0, 0
        self._onward: list[Result] = []
        self._gathered = 0

    def add(self, result: Result) -> None:
        if result.kind == HELD_BACK:  # only a file run merges it into sensors/; here the snapshot has it
            return
        is_small = result.kind not in (*REVISED, "snapshots") and self._gathered < GATHERED
        if result.kind in (notes.PULSE, notes.SEAL):
            self._onward.append(result)
        elif is_small:
            self._onward.append(result)
            self._gathered += len(result.data)
        else:
            super().add(result)

    def finish(self) -> list[Result]:
        """End a bundle, and give what goes to the keeper."""
        self.flush()
        onward, self._onward, self._gathered = self._onward, [], 0
        return onward

    def write(self, results: Sequence[Result]) -> None:
        self._batch = live_batch(round(self._clock() * 1000))
        if results[0].kind == "snapshots":
            self._write_key_states([result for result in results if result.order > self._lost_snapshot])
        elif self._clock() < self._paused_until:
            self._onward += results
        else:
            try:
                super().write(results)
            except OSError:
                self._paused_until = self._clock() + PAUSE_SECONDS
                self._onward += results

    def _write_key_states(self, results: Sequence[Result]) -> None:
        try:
            super().write(results)
        except OSError as error:
            self._lost_snapshot = max(result.order for result in results)
            self._onward.append(Result(notes.LOSS, notes.cause_of(error), self._lost_snapshot, b""))
        else:
            self._onward += [Result(notes.RECEIPT, "", result.order, b"") for result in results]
