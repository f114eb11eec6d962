"""Ask before anything of the user's is replaced."""

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QMessageBox, QWidget


def ask(parent: QWidget, question: str, *answers: str) -> str | None:
    """The answer that was pressed, or None for Cancel. Enter cancels too, so that nothing is lost in haste."""
    box = QMessageBox(QMessageBox.Icon.Question, "EmbedSeg Zoo", question, parent=parent)
    box.setTextFormat(Qt.TextFormat.PlainText)
    buttons = {answer: box.addButton(answer, QMessageBox.ButtonRole.AcceptRole) for answer in answers}
    box.setDefaultButton(box.addButton(QMessageBox.StandardButton.Cancel))
    box.exec()
    box.deleteLater()
    return next((answer for answer, button in buttons.items() if button is box.clickedButton()), None)
