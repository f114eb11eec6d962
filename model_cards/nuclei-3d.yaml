format_version: 2
name: EmbedSeg nuclei-3d
description: Segments nuclei in 3D fluorescence volumes of early embryos.
authors:
  - name: The embedseg-zoo contributors
license: CC-BY-4.0
citations:
  - text: "BBBC050, from Akira Funahashi's lab; Tokuoka et al., npj Systems Biology and Applications 6 (2020)."
    url: https://bbbc.broadinstitute.org/BBBC050
tags: [nuclei, embryo, fluorescence-light-microscopy]
training_data: >-
  36 volumes of mouse embryos from BBBC050 (CC BY 3.0), made and labelled in Akira Funahashi's lab (Tokuoka et al.).
  8 volumes of two other embryos served for validation.
scores: >-
  On 12 test volumes from another microscope, AP50 is 0.896 and the mean AP over IoU 0.5 to 0.9 is 0.638.
  With test-time augmentation, which a package does not use, they are 0.911 and 0.625.
intended_use: >-
  One channel of bright nuclei about 10 to 25 voxels across, at about 1.75 × 0.8 × 0.8 µm (z, y, x).
limits: >-
  It misses dim, crowded nuclei in late embryos, and small fragments. It has seen no dense tissue.
  Rescale volumes of another voxel size first.
