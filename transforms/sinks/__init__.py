"""Where results go: files, schema'd rows, and the receivers of a live job's alerts."""
