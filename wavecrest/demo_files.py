"""Where the demo's readings and their credit lie."""

from pathlib import Path

FOLDER = Path(__file__).with_name("demo_data")
READINGS = FOLDER / "auckland_pedestrians.csv"


def credit() -> str:
    return (FOLDER / "CREDIT.txt").read_text(encoding="utf-8")
