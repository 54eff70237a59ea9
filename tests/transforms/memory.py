"""A job's own steps with their state in a dictionary, and with elements delivered in any order one likes."""

import inspect
from collections import Counter
from copy import copy
from functools import cache
from itertools import pairwise

from apache_beam.transforms.userstate import BagStateSpec

from transforms.elements import is_group_key
from transforms.options import Sharding
from transforms.stages import wiring
from transforms.stages.packs import parcels
from transforms.stream import chain


class Cell:
    def __init__(self, step, key, spec):
        self._step, self._place, self._is_bag = step, (key, spec.name), isinstance(spec, BagStateSpec)

    def _touch(self, how):
        self._step.touches[self._place[1], how] += 1

    def read(self):
        self._touch("read")
        items = self._step.state.get(self._place, [])
        return list(items) if self._is_bag else next(iter(items), None)

    def add(self, value):
        self._touch("add")
        self._step.state.setdefault(self._place, []).append(value)

    def write(self, value):
        self._touch("write")
        self._step.state[self._place] = [value]

    def clear(self):
        self._touch("clear")
        self._step.state.pop(self._place, None)


@cache
def _specs(kind):
    parameters = inspect.signature(kind.process).parameters.items()
    return {name: p.default.state_spec for name, p in parameters if hasattr(p.default, "state_spec")}


class Step:
    """A stateful DoFn. Each element is a bundle."""

    def __init__(self, work):
        self._work, self.state, self.touches = work, {}, Counter()
        self.restart()

    def new_worker(self):
        (worker := copy(self._work)).setup()
        return worker

    def restart(self):
        self.worker = self.new_worker()

    def take(self, element):
        cells = {name: Cell(self, element[0], spec) for name, spec in _specs(type(self.worker)).items()}
        self.worker.start_bundle()
        outputs = list(self.worker.process(element, **cells))
        return outputs + [held.value for held in self.worker.finish_bundle() or ()]


class Steps:
    def __init__(self, *works):
        self.steps = list(map(Step, works))

    def run(self, elements, deliver=list):
        """`deliver` may reorder and repeat the elements on their way to each step."""
        for step in self.steps:
            elements = [output for element in deliver(elements) for output in step.take(element)]
        return elements

    @property
    def state(self):
        return {
            (n, *place): items for n, step in enumerate(self.steps) for place, items in step.state.items()
        }


class Stages(Steps):
    """Both stages, as bounded input has them."""

    def __init__(self, options):
        super().__init__(wiring._TrackSensor(options), wiring._RelateGroup(options))
        self.sensors, self.groups = self.steps


class StreamStages(Steps):
    """Both stages, as a stream has them, with all sensors in one pack."""

    def __init__(self, options):
        super().__init__(*list(chain.steps(Sharding(), options).values())[-2:])
        self.sensors, self.groups = self.steps

    def run(self, elements, deliver=list):
        elements, packed = list(elements), []
        cuts = [n for n, (one, other) in enumerate(pairwise(elements), 1) if _kind(one) != _kind(other)]
        for alike in (elements[start:stop] for start, stop in pairwise([0, *cuts, len(elements)])):
            packed += alike if alike and _kind(alike[0]) else parcels(("pack", element) for element in alike)
        return super().run(packed, deliver)


def _kind(element):
    return is_group_key(element[0])
