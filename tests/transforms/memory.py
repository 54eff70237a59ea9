"""The two stages with their state in a dictionary, and with elements delivered in any order one likes."""

from collections import Counter

from transforms.cells import Cells
from transforms.elements import Block, KeyState, ResultBatch, decode, is_group_key
from transforms.stages.group import GroupKey
from transforms.stages.memory import SensorMemory
from transforms.stages.outbox import Outbox


class Cell:
    def __init__(self, stages, key, name):
        self._stages, self._place = stages, (key, name)

    def _items(self):
        self._stages.touches[self._place[0][0], self._place[1]] += 1
        return self._stages.state.get(self._place, [])

    def read(self):
        items = self._items()
        return items if self._place[1] == "waiting" else next(iter(items), None)

    def add(self, value):
        self._stages.state[self._place] = [*self._items(), value]

    def write(self, value):
        self.clear()
        self.add(value)

    def clear(self):
        self._items()
        self._stages.state.pop(self._place, None)


class Stages:
    def __init__(self, options, state=None):
        self.options, self.state, self.touches = options, state or {}, Counter()
        self.memory = SensorMemory(options)

    def worker(self):
        return self.memory

    def run(self, elements, deliver=list):
        """The results. `deliver` may reorder and repeat the elements on their way to each stage."""
        return [
            result for element in deliver(self.track(deliver(elements))) for result in self.relate(*element)
        ]

    def track(self, elements):
        sent = []
        for key, data in elements:
            element, outbox = decode(key, data), Outbox()
            if isinstance(element, Block | KeyState) and not is_group_key(key):
                for item in self.worker().take(element, self._cells(key)):
                    sent += outbox.add(key, item)
                sent += outbox.send_all()
            else:
                sent.append((key, data))
        return sent

    def relate(self, key, data):
        if isinstance(element := decode(key, data), ResultBatch):
            return element.results
        return list(GroupKey(key, Cell(self, key, "ledger"), self._cells(key), self.options).take(data))

    def _cells(self, key):
        return Cells(*(Cell(self, key, name) for name in Cells._fields))
