format_version: 2
name: EmbedSeg nuclei-2d
description: Segments nuclei in 2D fluorescence images.
authors:
  - name: The embedseg-zoo contributors
license: CC-BY-4.0
citations:
  - text: "Caicedo et al., Nucleus segmentation across imaging experiments: the 2018 Data Science Bowl, Nature Methods 16 (2019)."
    doi: 10.1038/s41592-019-0612-7
tags: [nuclei, fluorescence-light-microscopy]
training_data: >-
  447 fluorescence images of BBBC038v1 (https://bbbc.broadinstitute.org/BBBC038; CC0), made and labelled by Caicedo et al.,
  in the subset of Schmidt et al. (2018). 67 of them were set aside for validation.
scores: >-
  On the 50 test images, AP50 is 0.875 and the mean AP over IoU 0.5 to 0.9 is 0.721.
  With test-time augmentation, which a package does not use, they are 0.884 and 0.727.
intended_use: >-
  One channel of bright nuclei on a dark background, such as DAPI or Hoechst, about 10 to 45 pixels across.
limits: >-
  Not for stained tissue in brightfield, or for whole cells. It misses specks of a few pixels, and merges some
  nuclei in blurred clumps. It was tested only on images from the same collection.
