"""Problems from engineering and statistics in their natural units, scored as in `wide`."""

from ..wide import __main__ as wide


def main():
    wide.main(__package__)


if __name__ == "__main__":
    main()
