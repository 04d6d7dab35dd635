"""Readers for graphs, matrices and semidefinite programs. docs/files.md describes the formats.

A file's format is told from its content, never from its name. Every error names the file and, in
a text file, the line.
"""
