"""Built-in problems whose objective is one kernel, with a file for each family."""
