"""The zarr store: its layout, its lock, and writes that a kill at any moment cannot spoil.

It knows nothing of plans or workers. docs/store.md describes the format.
"""
