"""Brings the launcher's way to remote stores to the workers."""

import apache_beam as beam

from transforms import storage


class StorageDoFn(beam.DoFn):
    """The base of every DoFn that uses files. A worker that a plain pool starts is told no options."""

    def __init__(self) -> None:
        self._storage_arguments = storage.configuration()

    def setup(self) -> None:
        storage.configure(self._storage_arguments)
