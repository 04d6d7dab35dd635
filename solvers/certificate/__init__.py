"""The tests of stationarity, which look for a short vector in the hull of nearby gradients."""
