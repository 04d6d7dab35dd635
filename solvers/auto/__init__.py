"""The default solver. Its ``rules`` say what to run and when to stop; ``stages`` follows them."""
