"""``python -m wolfepack``."""

from .cli import main

main()
