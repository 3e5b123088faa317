"""`python -m jaxpop` is the `jaxpop` command."""

from jaxpop.cli import main

main()
