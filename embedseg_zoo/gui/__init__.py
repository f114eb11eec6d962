"""The napari plugin. It calls only the public API, and nothing else in the project imports Qt.

`napari.yaml` names what napari loads. The API's heavy names are written as `embedseg_zoo.Model` and so on, and are
used only inside jobs, so that torch is first imported in the background.
"""
