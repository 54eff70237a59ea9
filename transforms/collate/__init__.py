"""From readings in any order to blocks and rosters. A file run or `transforms.stream` drives it."""

from transforms.collate.collator import Collated, Collator
from transforms.collate.rounds import Counts

__all__ = ["Collated", "Collator", "Counts"]
