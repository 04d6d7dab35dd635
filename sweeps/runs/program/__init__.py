"""Runs of a program: its command and input, its process, and reading what it prints."""
