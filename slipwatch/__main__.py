"""`python -m slipwatch`."""

from slipwatch.monitor.cli.main import main

main()
