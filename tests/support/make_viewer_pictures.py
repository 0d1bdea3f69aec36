"""Redraw the pictures of docs/viewer.md from the sample head.

xvfb-run -s "-screen 0 1280x800x24" python -m support.make_viewer_pictures   (in tests/)
"""

import numpy as np
from PIL import Image, ImageQt

from hermiteslice.samples import sample_path
from napari_hermiteslice.__main__ import open_window
from support.shared import ROOT
from support.window import User

CORPUS_CALLOSUM = [(0, -24, 4), (0, -18, 15), (0, 0, 24), (0, 20, 27), (0, 33, 22), (0, 37, 13)]


def main():
    viewer, bench = open_window(sample_path("mr_head"))
    viewer.window.resize(1200, 720)
    user, session = User(viewer, bench, None), bench.session

    def save(name):
        user.settle()
        picture = ImageQt.fromqpixmap(bench.window().grab()).convert("RGB")
        picture = picture.resize((1200, 720), Image.Resampling.LANCZOS)
        picture.save(
            ROOT / "docs" / "images" / f"viewer_{name}.jpg", quality=80, subsampling=0, optimize=True
        )

    user.settle()
    session.turn(2, np.radians(14))
    session.turn(0, np.radians(10))
    place = user.planes[0].view.patient_point
    session.set(rulers=[np.array([place(np.array(end)) for end in ((232.0, 262.0), (314.0, 262.0))])])
    save("reformat")
    session.reset()
    session.set(rulers=[], tool="curve", curve_width=50.0, curve_angle=90.0)
    session.set_curve(list(np.array(CORPUS_CALLOSUM, float)))
    save("curve")
    session.set_curve([])
    session.set(tool="crosshair", method="guided", active=2, zoom=np.full(3, 1.5))
    bench.tabs.setCurrentWidget(bench.upsample)
    session.move_to(np.array([24.0, 17, 18.5]))
    session.compare_across_slices()
    save("compare")
    viewer.close()


if __name__ == "__main__":
    main()
