"""Accuracy on public data, with an ablation: `python -m benchmarks.accuracy DATA [TASK...]`."""

import argparse
from pathlib import Path

from benchmarks.accuracy import alerts, calm, causes, fills, labelled, lasting

TASKS = {
    "alerts": alerts.report,
    "lasting": lasting.report,
    "plants": labelled.plants,
    "series": labelled.series,
    "servers": labelled.servers,
    "calm": lambda _: calm.report(),
    "fills": fills.report,
    "causes": causes.report,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument(
    "data", type=Path, help="a folder with nab/, labelled/, smd/, asd/, coevolving/ and wide/"
)
parser.add_argument("tasks", nargs="*", default=list(TASKS), help=f"of {', '.join(TASKS)}")
args = parser.parse_args()
for task in args.tasks:
    TASKS[task](args.data)
