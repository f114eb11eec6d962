format_version: 4
name: EmbedSeg nuclei-volume
description: Segments fluorescent nuclei in 3D volumes, over a wide range of sizes.
authors:
  - name: The embedseg-zoo contributors
license: CC-BY-4.0
citations:
  - text: "BBBC050, from Akira Funahashi's lab; Tokuoka et al., npj Systems Biology and Applications 6 (2020)."
    url: https://bbbc.broadinstitute.org/BBBC050
tags: [nuclei, fluorescence-light-microscopy]
modality: fluorescence microscopy
target_structure: [nuclei]
training_data: >-
  330 generated volumes of tissue, with z steps of 1 to 8 pixels, and 36 volumes of mouse embryos from BBBC050 (CC BY 3.0),
  made and labelled in Akira Funahashi's lab (Tokuoka et al.). 8 volumes of two other embryos served for validation.
scores: >-
  AP50 with no flags: 0.72 on one volume of plant ovules from GoNuclear, which it never learned from, and 0.85 on the validation
  embryos of BBBC050. Both helped to choose its thresholds.
intended_use: >-
  Bright nuclei of about 10 to 100 pixels across, in a volume whose voxel size is known.
limits: >-
  Its only real training data are early embryos. It misses dim, crowded nuclei and slivers that a face of the volume cuts,
  and can take a bright speck for a nucleus.
  A package suits the one shape of voxel that it was exported for.
