"""`python -m fracbarrier` is the command."""

from fracbarrier._cli.main import main

main()
