"""Jobs on files: a run, and the commands that only read."""
