"""Line searches, directions and stopping tests."""
