"""The keyboard shortcuts."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from qtpy.QtCore import Qt

from ..model.session import Session
from .display_panel import TOOLS, DisplayPanel
from .pane_grid import PaneGrid

Key = Qt.Key
_PAGE = 10
_SLAB_CYCLE = (None, "max", "min", "mean", None)


def shortcuts(session: Session, grid: PaneGrid, display: DisplayPanel) -> dict[int, Callable[[], object]]:
    def scroll(steps: int) -> None:
        if grid.current.view.has_picture:
            grid.current.view.scroll(steps)

    def zoom(factor: float) -> None:
        view = grid.current.view
        if view.has_picture:
            view.zoom(factor, view.viewport().to_screen(session.crosshair.center))

    def step_time(steps: int) -> None:
        if session.volume is not None:
            session.set(time=(session.time + steps) % session.volume.time_points)

    def undo() -> None:
        if session.tool == "curve":
            session.set_curve(session.curve_points[:-1])
        else:
            session.set(rulers=session.rulers[:-1], plane_points=[])

    actions: dict[Qt.Key, Callable[[], object]] = {
        Key.Key_Up: partial(scroll, 1),
        Key.Key_Down: partial(scroll, -1),
        Key.Key_PageUp: partial(scroll, _PAGE),
        Key.Key_PageDown: partial(scroll, -_PAGE),
        Key.Key_Right: partial(step_time, 1),
        Key.Key_Left: partial(step_time, -1),
        Key.Key_Plus: partial(zoom, 1.25),
        Key.Key_Equal: partial(zoom, 1.25),
        Key.Key_Minus: partial(zoom, 0.8),
        Key.Key_F: session.fit,
        Key.Key_R: session.reset,
        Key.Key_A: partial(session.reset, acquired=True),
        Key.Key_T: lambda: session.set(tool="points", plane_points=[]),
        Key.Key_S: lambda: session.set(slab=_SLAB_CYCLE[_SLAB_CYCLE.index(session.slab) + 1]),
        Key.Key_H: lambda: session.set(annotated=not session.annotated),
        Key.Key_I: lambda: session.set(look=replace(session.look, inverted=not session.look.inverted)),
        Key.Key_Space: lambda: grid.toggle_enlarged(grid.current),
        Key.Key_Escape: lambda: session.set(tool="crosshair", comparing=False, plane_points=[], notice=""),
        Key.Key_Backspace: undo,
        Key.Key_Delete: undo,
    }
    actions |= {
        getattr(Key, f"Key_{key}"): partial(session.set, tool=tool) for tool, (_, key, _) in TOOLS.items()
    }
    actions |= {getattr(Key, f"Key_{number}"): partial(display.use_preset, number) for number in range(10)}
    return {int(key): action for key, action in actions.items()}
