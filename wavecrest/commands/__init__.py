"""One module a command, each with a click command called `command`. They import only click at the top."""
