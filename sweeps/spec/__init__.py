"""The sweep as the user gave it: its file, its tables, and the values of their options."""
