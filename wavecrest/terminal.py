"""Text that is safe to print."""


def printable(text: str) -> str:
    """Spell out control characters, so that a sensor's name cannot steer the terminal or fake a line."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)
