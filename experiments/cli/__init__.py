"""The `swapsim` command."""

from experiments.cli.parser import main

__all__ = ["main"]
