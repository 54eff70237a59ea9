"""All the steps of a live job after its source, with their state in memory and a clock that is made up."""

from collections import Counter
from dataclasses import replace

from pipelines.live.options import folder_options, schedule
from state.clock import SECOND
from tests.transforms.memory import Steps
from transforms.cells import LocalBag, LocalCell
from transforms.collate.batches import Batch, Origin, Status
from transforms.sinks.bundles import BundleWriter
from transforms.sinks.delivery import Delivery, DeliveryCells, DeliveryOptions
from transforms.sinks.keeper import Keeper, KeeperCells
from transforms.sinks.notify import _Address
from transforms.stages.wiring import results_in
from transforms.stream import chain
from transforms.stream.pacer import Pacer, PacerCells, PacerOptions
from transforms.stream.routing import Reporting
from transforms.stream.stations import CENTRE

NAME = "alertmanager_1"


class Listener:
    """A receiver that keeps track of what fires, as Alertmanager does."""

    hold = 0.0

    def __init__(self):
        self.counts = Counter()

    def send(self, records, now):
        self.counts.update(record["outcome"] for record in records)


class Driver(Steps):
    """The pacer, and the first `depth` steps after it."""

    def __init__(self, options, stages, clock, depth=None):
        super().__init__(*list(chain.steps(options.sharding, stages, Reporting("topic")).values())[:depth])
        self.options, self.clock = options, clock
        self.cells = PacerCells(LocalCell(), LocalBag(), LocalCell(), LocalBag(), LocalCell(), LocalBag())

    def paced(self, *batches):
        sent = []
        for batch, parts in (batch.scattered(self.options.sharding) for batch in batches):
            sent += parts + self.pace((CENTRE, batch.encode()))
        return sent

    def pace(self, element):
        return chain.counted("pacer", lambda: Pacer(self.cells, self.options, self.clock).take(element[1]))


class Chain:
    def __init__(self, out, settings):
        self.out, self.now, self.offset, self.listener = str(out), 0.0, 0, Listener()
        options = PacerOptions("topic", settings.sharding(is_local=True), schedule(settings))
        self._driver = Driver(options, replace(settings.stage_options(), early_alerts=True), lambda: self.now)
        self._writer = BundleWriter(self.out, lambda: self.now)
        self._folder = folder_options(self.out, settings, [NAME])
        self._keeping, self._delivering = (
            KeeperCells(LocalCell(), LocalBag(), LocalBag()),
            DeliveryCells(LocalCell(), LocalCell()),
        )

    def take(self, readings, now):
        """One batch of the only partition, which has then come as far as `now`."""
        first, self.offset, self.now = self.offset, self.offset + readings.values.size, now
        origin = Origin(0, 1, first if first else -1, self.offset, Status.CURRENT, now, now * SECOND - 1)
        results = self._driver.run(self._driver.paced(Batch(readings, origin)))
        (address := _Address([NAME])).start_bundle()
        for result in results:
            self._writer.add(result)
            address.process(result)
        Keeper(self._keeping, self._folder).take(self._writer.finish())
        for element in address.finish_bundle():
            delivery = Delivery(NAME, self.listener, self._delivering, DeliveryOptions(self.out))
            delivery.take(results_in(element.value), now)

    def state(self):
        """The bytes of each cell that a runner would hold."""
        cells = [*self._driver.cells, *self._keeping, self._delivering.outbox]
        own = [b"".join(cell) if isinstance(cell, LocalBag) else cell.read() or b"" for cell in cells]
        return [*own, *map(b"".join, self._driver.state.values())]
