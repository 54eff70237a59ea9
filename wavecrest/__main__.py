"""`python -m wavecrest`."""

from wavecrest.cli import main

main()
