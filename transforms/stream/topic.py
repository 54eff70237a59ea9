"""A live job's pacer as a DoFn.

State names and coders are what runners find saved state by: they must never change. There are no timers: the
local runner fires them at once, so the source's heartbeats keep the time.
"""

import gc
import sys
from typing import Any

from transforms.beam_patches import overlap_commits
from transforms.collate.parts import PART
from transforms.elements import Keyed
from transforms.storage.wiring import StorageDoFn
from transforms.stream.chain import bag, cell, counted, passed
from transforms.stream.pacer import Pacer, PacerCells, PacerOptions

_LEDGER, _EARLY, _DISPATCH, _WAYBILLS = cell("ledger"), bag("early"), cell("dispatch"), bag("waybills")
_COLLATOR, _PENDING = cell("collator"), bag("pending")


class PaceTopic(StorageDoFn):
    """What `ReadTopic` gives in, in any order, and what `mine_stream` takes out."""

    def __init__(self, options: PacerOptions) -> None:
        super().__init__()
        self._options = options

    def setup(self) -> None:
        super().setup()
        _tune_worker()

    def process(
        self,
        element: Keyed,
        ledger: Any = _LEDGER,
        early: Any = _EARLY,
        dispatch: Any = _DISPATCH,
        waybills: Any = _WAYBILLS,
        collator: Any = _COLLATOR,
        pending: Any = _PENDING,
    ) -> list[Keyed]:
        if element[1][1:2] == PART:
            return passed("pacer", element)
        cells = PacerCells(ledger, early, dispatch, waybills, collator, pending)
        return counted("pacer", lambda: Pacer(cells, self._options).take(element[1]))


def _tune_worker() -> None:
    """For all the steps of a live job that this process runs."""
    # By default the collector would walk the remembered models, and all of Beam, every few seconds.
    gc.set_threshold(100_000)
    # A trip to the state passes through four threads, and each would wait 5 ms for one that is computing.
    sys.setswitchinterval(0.001)
    overlap_commits()
