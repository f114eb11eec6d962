"""The few tools for correcting labels that napari lacks."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from magicgui.widgets import PushButton
from napari.layers import Labels

from embedseg_zoo import InputError
from embedseg_zoo.gui import layout
from embedseg_zoo.gui.status import Status
from embedseg_zoo.gui.workspace import Workspace, key_of

LONGEST_CLICK = 4  # pixels on the screen; a mouse that moves further is panning
NEXT_KEY, UNDO_KEY, REDO_KEY = "N", "Control-Z", "Control-Shift-Z"


class Picked(NamedTuple):
    """An object in a layer. Its `frame` is the plane or volume that holds it: others may use its number again."""

    layer: str
    frame: tuple[slice, ...]
    number: int


class CorrectStep:
    """Mend the objects that the model got wrong."""

    TITLE = "Correct"

    def __init__(self, workspace: Workspace, status: Status) -> None:
        self._workspace, self._status = workspace, status
        self._first: Picked | None = None  # of the two objects to merge
        self.new = status.button(
            "Paint a new object", "Take the brush, with a number that no object has (N).", self._paint
        )
        self.empty = status.button(
            "Start with empty labels", "Paint the first objects, with no model.", self._start_empty
        )
        self.delete = self._tool("Delete by clicking", "While this is on, a click on an object removes it.")
        self.merge = self._tool("Merge by clicking", "While this is on, click two objects to make them one.")
        self.undo = status.button("Undo", "Take back the last change to the labels (Ctrl+Z).", self._undo)
        self.page = layout.page(
            "Correct a small region fully, rather than a large one in part. Twenty objects or so make a start.\n\n"
            "To reshape an object, use napari's picker, brush and eraser at the top left. "
            "To split one, paint a new object over half of it. Press N to go on to the next object.",
            self.new,
            self.delete,
            self.merge,
            self.undo,
            self.empty,
        )
        workspace.viewer.mouse_drag_callbacks.append(self._on_press)
        # napari's own keys reach the labels only while their layer is the selected one.
        self._keys = {NEXT_KEY: self._paint, UNDO_KEY: self._undo, REDO_KEY: self._redo}
        for key, action in self._keys.items():
            workspace.viewer.bind_key(key, lambda _, action=action: status.attempt(action), overwrite=True)

    def disconnect(self) -> None:
        """Stop following the mouse and the keys, for a dock that is closed."""
        for key in self._keys:
            self._workspace.viewer.bind_key(key, None, overwrite=True)
        self._workspace.viewer.mouse_drag_callbacks.remove(self._on_press)

    def put_tools_down(self) -> None:
        self._first = None
        for tool in (self.delete, self.merge):
            tool.native.setChecked(False)

    def _tool(self, text: str, tooltip: str) -> PushButton:
        def toggle() -> None:
            is_on = tool.native.isChecked()
            self.put_tools_down()
            if is_on:
                self._activate("pan_zoom")
                tool.native.setChecked(True)
                self._status.say(tooltip)

        tool = self._status.button(text, tooltip, toggle)
        tool.native.setCheckable(True)
        return tool

    def _activate(self, mode: str) -> Labels:
        layer = self._workspace.labels_layer()
        layer.visible = True
        self._workspace.viewer.layers.selection.active = layer
        layer.mode = mode
        return layer

    def _paint(self) -> None:
        self.put_tools_down()
        if self._workspace.labels.value is None:
            self._workspace.add_empty_labels()
        layer = self._activate("paint")
        layer.show_selected_label = False
        self._workspace.take_new_number(layer)

    def _start_empty(self) -> None:
        self._workspace.add_empty_labels()
        self._paint()

    def _undo(self) -> None:
        self._workspace.labels_layer().undo()

    def _redo(self) -> None:
        self._workspace.labels_layer().redo()

    def _on_press(self, viewer: Any, event: Any) -> Iterator[None]:
        """napari resumes this at each move of the mouse, and at its release."""
        if not (self.delete.native.isChecked() or self.merge.native.isChecked()):
            return
        active = viewer.layers.selection.active
        if active is not None and active.mode != "pan_zoom":  # the user has taken one of napari's tools
            self.put_tools_down()
            return
        pressed_at = np.array(event.pos)
        yield
        while event.type == "mouse_move":
            if np.abs(event.pos - pressed_at).max() > LONGEST_CLICK:
                return
            yield
        self._status.attempt(partial(self._click, event))

    def _click(self, event: Any) -> None:
        layer = self._workspace.labels_layer()
        picked = self._pick(layer, event)
        if picked is None:
            return
        if self.delete.native.isChecked():
            _renumber(layer, picked, 0)
            self._status.say(f"Deleted object {picked.number}.")
        elif self._first is None or self._first == picked:
            self._first = picked
            self._status.say(f"Now click the object to merge with {picked.number}.")
        else:
            first, self._first = self._first, None
            if (first.layer, first.frame) != (picked.layer, picked.frame):
                raise InputError("These objects lie in different layers, time points or slices. Click two others.")
            _renumber(layer, picked, first.number)
            self._status.say(f"Merged object {picked.number} into {first.number}.")

    def _pick(self, layer: Labels, event: Any) -> Picked | None:
        number = layer.get_value(
            event.position, view_direction=event.view_direction, dims_displayed=event.dims_displayed, world=True
        )
        if not layer.visible or number is None or number <= 0:
            return None
        origin, dims = self._workspace.origin_of(layer), self._workspace.viewer.dims
        shown = {axis - (dims.ndim - layer.ndim) for axis in dims.displayed}
        place = np.rint(layer.world_to_data(event.position)).astype(int).tolist()
        frame = [slice(0, None)] * layer.ndim
        for i, axis in enumerate(origin.image.axes):
            if i not in shown and axis in ("t" if origin.volumes else "tz"):
                frame[i] = slice(place[i], place[i] + 1)
        return Picked(key_of(layer), tuple(frame), int(number))


def _renumber(layer: Labels, picked: Picked, number: int) -> None:
    """Through napari's own history, so that its undo works."""
    within_frame = np.nonzero(layer.data[picked.frame] == picked.number)
    layer.data_setitem(tuple(at + span.start for at, span in zip(within_frame, picked.frame, strict=True)), number)
