"""Lewis and Zhang, "Nonsmoothness and a variable metric method" (2015)."""
