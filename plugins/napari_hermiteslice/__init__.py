"""The napari plugin of hermiteslice. napari finds its parts through napari.yaml; none of them is public."""
