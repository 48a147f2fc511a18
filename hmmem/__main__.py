"""`python -m hmmem` is the `hmmem` command."""

from hmmem.cli import main

main()
