"""Test problems that other packages ship."""
