"""The zarr store: its layout, its lock, and writes that a kill at any moment cannot spoil.

docs/store.md describes the format.
"""
