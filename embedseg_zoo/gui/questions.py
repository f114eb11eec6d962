"""Ask before anything of the user's is replaced."""

import os
from pathlib import Path

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QFileDialog, QMessageBox, QWidget


def ask(parent: QWidget, question: str, *answers: str) -> str | None:
    """The answer that was pressed, or None for Cancel. Enter cancels too, so that nothing is lost in haste."""
    box = QMessageBox(QMessageBox.Icon.Question, "EmbedSeg Zoo", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = {answer: box.addButton(answer, QMessageBox.ButtonRole.AcceptRole) for answer in answers}
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.exec()
    box.deleteLater()
    return next((answer for answer, button in buttons.items() if button is box.clickedButton()), None)


def ask_where_to_save(parent: QWidget, title: str, name: str, kinds: dict[str, str]) -> Path | None:
    """A file that is new, or that the user agrees to replace. `kinds` has the name of each allowed ending."""
    endings = {f"{kind} (*{ending})": ending for ending, kind in kinds.items()}
    dialog = QFileDialog(parent, title, filter=";;".join(endings))
    dialog.setAcceptMode(QFileDialog.AcceptMode.AcceptSave)
    # The system's own question would be about the name as it was typed, which may yet gain its ending.
    dialog.setOption(QFileDialog.Option.DontConfirmOverwrite)
    dialog.selectFile(name)
    if not dialog.exec():
        return None
    path = Path(dialog.selectedFiles()[0])
    if path.suffix not in kinds:
        path = path.with_name(path.name + endings[dialog.selectedNameFilter()])
    if os.path.lexists(path) and not ask(parent, f"{path} exists already.", "Replace it"):
        return None
    return path
