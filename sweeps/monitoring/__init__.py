"""How far a sweep has come, for people: in a terminal, on a page, or from another shell."""
