"""The one error that users are meant to see."""


class WavecrestError(ValueError):
    """Bad input, settings or stored state. The message names the cause and the mend."""
