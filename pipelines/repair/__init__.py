"""What a file run does once all its ticks are known: fills in hindsight, and the repaired table."""

from contextlib import closing

from pipelines import folder
from pipelines.repair.hindsight import revise_fills
from pipelines.repair.table import write_repaired
from pipelines.repair.tracks import Tracks
from pipelines.settings import Settings
from transforms import storage

# Of each sensor, for the next run to look back on. More fits its models better, and takes more room.
_KEPT_TICKS = 2048


def repair(out: str, settings: Settings, earlier: str | None, *, in_ticks: bool, is_wide: bool) -> None:
    """Work from the folder's `ticks/`, and those that the run in `earlier` has kept. It can be done twice."""
    in_hindsight = settings.fills == "hindsight"
    with closing(Tracks(out, earlier if in_hindsight else None, settings.rename)) as tracks:
        if in_hindsight:
            tracks.save_latest(storage.join(out, folder.RECENT), _KEPT_TICKS, in_ticks)
            revise_fills(out, tracks, settings.stage_options(), in_ticks)
        if settings.repaired:
            write_repaired(out, tracks, in_ticks=in_ticks, is_wide=is_wide)
