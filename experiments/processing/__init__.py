"""Line corrections, levelling and grid filters."""
