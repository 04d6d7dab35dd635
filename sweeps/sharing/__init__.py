"""Merging the stores of a sweep that was run in several places.

``joining`` and ``generations`` make the manifest that has room for all, ``differences`` finds why
results cannot share a label, and ``merging`` copies them.
"""
