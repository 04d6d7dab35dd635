"""Objective functions, their data and their file readers."""
