"""The Qt widgets. They draw the model and pass events on to it."""
