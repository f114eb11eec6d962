format_version: 2
name: EmbedSeg fibroblasts-2d
description: Segments fibroblasts in phase-contrast images.
authors:
  - name: The embedseg-zoo contributors
license: CC-BY-4.0
citations:
  - text: "Tsai et al., the Usiigaci data, SoftwareX 9 (2019)."
    doi: 10.1016/j.softx.2019.02.007
tags: [cells, fibroblasts, phase-contrast]
training_data: >-
  45 phase-contrast images of NIH/3T3 cells (MIT licence), made and labelled by Tsai et al. at the Okinawa Institute
  of Science and Technology. 7 of them were set aside for validation.
scores: >-
  On the 5 test images, AP50 is 0.672 and the mean AP over IoU 0.5 to 0.9 is 0.292.
  With test-time augmentation, which a package does not use, they are 0.718 and 0.309.
intended_use: >-
  One channel of adherent cells in phase contrast, about 30 to 130 pixels across, for counting and locating them.
limits: >-
  Outlines are rough and leave out thin processes, so do not measure shapes with it. Crowded cells are often merged or split.
  It has seen one cell line, and was tested on five images.
