"""All the steps of a live job after its source, with their state in memory and a clock that is made up."""

from collections import Counter
from dataclasses import replace

from pipelines.live.graph import REMEMBERED
from pipelines.live.options import folder_options, schedule
from state.clock import SECOND
from tests.pipelines.live.feeds import Bag, Cell
from tests.transforms.memory import Stages
from transforms.collate.batches import Batch, Origin, Status
from transforms.collate.live import Collation, CollationCells, CollationOptions
from transforms.sinks.bundles import BundleWriter
from transforms.sinks.delivery import Delivery, DeliveryCells, DeliveryOptions
from transforms.sinks.keeper import Keeper, KeeperCells
from transforms.sinks.notify import _Address

NAME = "alertmanager_1"


class Listener:
    """A receiver that keeps track of what fires, as Alertmanager does."""

    hold = 0.0

    def __init__(self):
        self.counts = Counter()

    def send(self, records, now):
        self.counts.update(record["outcome"] for record in records)


class Chain:
    def __init__(self, out, settings):
        self.out, self.now, self.offset, self.listener = str(out), 0.0, 0, Listener()
        options = CollationOptions("topic", settings.collate_options(), schedule(settings))
        self._collation = Collation(options, lambda *count: None, lambda: self.now)
        self._stages = Stages(replace(settings.stage_options(), early_alerts=True, remembered=REMEMBERED))
        self._writer = BundleWriter(self.out, lambda: self.now)
        self._folder = folder_options(self.out, settings, [NAME])
        self._collating = CollationCells(Cell(), Cell(), Bag(), Bag())
        self._keeping, self._delivering = KeeperCells(Cell(), Bag(), Bag()), DeliveryCells(Cell(), Cell())

    def take(self, readings, now):
        """One batch of the only partition, which has then come as far as `now`."""
        first, self.offset, self.now = self.offset, self.offset + readings.values.size, now
        origin = Origin(0, 1, first if first else -1, self.offset, Status.CURRENT, now, now * SECOND - 1)
        results = self._stages.run(self._collation.take(Batch(readings, origin).encode(), self._collating))
        (address := _Address([NAME])).start_bundle()
        for result in results:
            self._writer.add(result)
            address.process(result)
        Keeper(self._keeping, self._folder).take(self._writer.finish())
        for element in address.finish_bundle():
            delivery = Delivery(NAME, self.listener, self._delivering, DeliveryOptions(self.out))
            delivery.take(self._stages.relate(*element.value), now)

    def state(self):
        """The bytes of each cell that a runner would hold."""
        cells = [*self._collating, *self._keeping, self._delivering.outbox]
        own = [b"".join(cell) if isinstance(cell, Bag) else cell.read() or b"" for cell in cells]
        return [*own, *map(b"".join, self._stages.state.values())]
