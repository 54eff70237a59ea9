import signal

# A shell that starts the tests in the background has them ignore Ctrl-C, which some of them need to see.
signal.signal(signal.SIGINT, signal.default_int_handler)
