"""`report.html`: one page, made from an output folder alone, that works offline."""

from transforms import storage
from wavecrest.report.contents import gather
from wavecrest.report.encoding import to_html

__all__ = ["render_report", "write_report"]


def render_report(out: str) -> str:
    return to_html(gather(out))


def write_report(out: str, path: str | None = None) -> str:
    """Write the report of a folder, by default into it, and return its path."""
    path = path or storage.join(out, "report.html")
    storage.write(path, [render_report(out).encode()])
    return path
