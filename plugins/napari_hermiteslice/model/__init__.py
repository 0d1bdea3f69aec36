"""What the viewer shows and how it answers the mouse. Nothing here imports Qt or napari."""
