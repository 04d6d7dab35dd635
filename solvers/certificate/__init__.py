"""The test of stationarity: the shortest vector in the ``hull`` of nearby gradients."""
