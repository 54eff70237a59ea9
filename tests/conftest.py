import os
import signal

from tests.cluster.processes import NO_METADATA

os.environ |= NO_METADATA

# A shell that starts the tests in the background has them ignore Ctrl-C, which some of them need to see.
signal.signal(signal.SIGINT, signal.default_int_handler)
