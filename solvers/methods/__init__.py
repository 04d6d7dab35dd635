"""One file for each solver that a user can name, apart from `auto`."""
