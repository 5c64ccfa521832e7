"""``python -m demovar``."""

from demovar.cli.app import main

main()
