"""Minimising by values alone, where noise or a region of NaN defeats differences."""
