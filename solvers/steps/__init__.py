"""Line searches, directions and updates, from which the methods are put together."""
