"""Prove that the installed napari plugin is discovered and reads a sample. It needs no display.

python tests/support/plugin_check.py
"""

import sys

if __name__ == "__main__":
    del sys.path[0]  # this folder's modules must not shadow installed ones

    import npe2
    import numpy as np

    from hermiteslice.samples import sample_path

    manager = npe2.PluginManager.instance()
    manager.discover()
    manifest = manager.get_manifest("hermiteslice")
    assert {widget.display_name for widget in manifest.contributions.widgets} == {"Reformat", "Upsample"}
    [(data, options, kind)] = npe2.read(
        [str(sample_path("ct_phantom"))], stack=False, plugin_name="hermiteslice"
    )
    # The phantom's 1000 HU marker is at LPS (60, -20, -35), and a layer's axes are (feet, back, left).
    marker = np.rint((np.array([35, -20, 60]) - options["translate"]) / options["scale"]).astype(int)
    assert kind == "image" and data[tuple(marker)] > 900, data[tuple(marker)]
    print(f"napari finds {manifest.name} {manifest.package_version}, which read {data.shape} voxels")
