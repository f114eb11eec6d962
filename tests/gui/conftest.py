import importlib.util
import os
import shutil
import sys

import pytest

from scripts.common.screen import LAPTOP, start_virtual_screen

os.environ["NAPARI_CONFIG"] = ""  # the user's settings are neither read nor written; napari looks at this on import


@pytest.fixture(scope="session")
def screen(request):
    """Each worker of pytest-xdist starts a virtual screen of its own, if there is no real one."""
    for module in ("napari", "pytestqt"):
        if importlib.util.find_spec(module) is None:
            pytest.skip(f"{module} is not installed; the extra test-napari brings it")
    if sys.platform == "linux" and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        if not shutil.which("Xvfb"):
            pytest.skip("there is no display, and no Xvfb to make one")
        start_virtual_screen()
    from qtpy.QtCore import QCoreApplication, Qt

    QCoreApplication.setAttribute(Qt.ApplicationAttribute.AA_DontUseNativeDialogs)
    return request.getfixturevalue("qapp")


@pytest.fixture(scope="session")
def window(screen):
    """One window for all tests, because opening it takes seconds."""
    import napari

    with pytest.MonkeyPatch.context() as patch:
        # Mesa's software renderer can crash in the first drawing after the buffers of removed layers were freed.
        # napari does so by itself, in a process that has imported nothing of ours.
        patch.setattr("vispy.gloo.globject.GLObject.delete", lambda _: None)
        viewer = napari.Viewer(show_welcome_screen=False)
        viewer.window.resize(*LAPTOP)
        yield viewer
        viewer.close()


@pytest.fixture
def viewer(window, qtbot):
    """With `qtbot`, an exception in any of Qt's callbacks fails the test."""
    yield window
    window.layers.clear()
    window.dims.ndisplay = 2


@pytest.fixture
def dock(viewer, tmp_path_factory):
    """As napari's Plugins menu opens it, for a user who has never used it."""
    from qtpy.QtCore import QCoreApplication, QEvent, QSettings

    QSettings.setPath(QSettings.Format.IniFormat, QSettings.Scope.UserScope, str(tmp_path_factory.mktemp("settings")))
    frame, dock = viewer.window.add_plugin_dock_widget("embedseg-zoo")
    dock.workspace.model.value = "nuclei-2d"
    QCoreApplication.processEvents()
    yield dock
    if viewer.window.dock_widgets:
        frame.destroyOnClose()
    QCoreApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)


@pytest.fixture
def hand(viewer, dock):
    from scripts.common.hand import Hand

    return Hand(viewer, dock)
