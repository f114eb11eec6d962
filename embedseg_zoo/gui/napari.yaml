name: embedseg-zoo
display_name: EmbedSeg Zoo
categories: [Annotation, IO, Segmentation]
contributions:
  commands:
    - id: embedseg-zoo.dock
      title: Segment, correct, train and export
      python_name: embedseg_zoo.gui.dock:Dock
    - id: embedseg-zoo.reader
      title: Read a microscope's file
      python_name: embedseg_zoo.gui.reader:get_reader
    - id: embedseg-zoo.cells_2d
      title: Generate an image of cells
      python_name: embedseg_zoo.gui.samples:cells_2d
    - id: embedseg-zoo.cells_3d
      title: Generate a volume of cells
      python_name: embedseg_zoo.gui.samples:cells_3d
  widgets:
    - command: embedseg-zoo.dock
      display_name: Segment and train
  readers:
    # Only what napari cannot open itself, so that it never has to ask which reader to use.
    - command: embedseg-zoo.reader
      filename_patterns: ["*.czi", "*.nd2", "*.lif", "*.ims", "*.mrc", "*.mrcs", "*.rec"]
  sample_data:
    - command: embedseg-zoo.cells_2d
      key: cells-2d
      display_name: Generated cells (2D)
    - command: embedseg-zoo.cells_3d
      key: cells-3d
      display_name: Generated cells (3D)
