format_version: 5
name: EmbedSeg nuclei
description: Segments nuclei in 2D images, fluorescent or stained, over a wide range of sizes.
authors:
  - name: The embedseg-zoo contributors
license: CC-BY-4.0
citations:
  - text: "Caicedo et al., Nucleus segmentation across imaging experiments: the 2018 Data Science Bowl, Nature Methods 16 (2019)."
    doi: 10.1038/s41592-019-0612-7
  - text: "Kromp et al., Scientific Data 7 (2020). BioStudies S-BSST265."
    url: https://www.ebi.ac.uk/biostudies/studies/S-BSST265
  - text: "Naylor et al., IEEE Transactions on Medical Imaging 38 (2018). The TNBC data set."
    doi: 10.1109/TMI.2018.2865709
  - text: "Mahbod et al., Scientific Data 11 (2024). The NuInsSeg data set."
    doi: 10.1038/s41597-024-03117-2
  - text: "BBBC050, from Akira Funahashi's lab; Tokuoka et al., npj Systems Biology and Applications 6 (2020)."
    url: https://bbbc.broadinstitute.org/BBBC050
tags: [nuclei, fluorescence-light-microscopy, histology]
modality: fluorescence and brightfield microscopy
target_structure: [nuclei]
training_data: >-
  447 fluorescence images (in the subset of Schmidt et al., 2018) and 65 stained or brightfield images of BBBC038v1
  (https://bbbc.broadinstitute.org/BBBC038; CC0), made and labelled by Caicedo et al.; 27 fluorescence images of tissue,
  smears and cell lines by Kromp et al. (CC0); 25 H&E images of breast cancer, the TNBC set of Naylor et al. (CC BY 4.0);
  284 H&E images of human and mouse organs from NuInsSeg, by Mahbod et al. (CC BY 4.0); slices of 36 mouse embryo volumes
  of BBBC050, by Tokuoka et al. (CC BY 3.0); 1,600 generated pictures; and slices of 200 generated volumes.
  Up to 8% of each set was kept for validation.
scores: >-
  AP50 with no flags, on test images of its training sets: 0.87 on dsb2018, 0.82 on Kromp's images, 0.71 on the stained images of
  BBBC038, 0.78 on TNBC and 0.49 on NuInsSeg. On the HT29 nuclei of BBBC018, which it never learned from, it has 0.86.
intended_use: >-
  Nuclei of 5 to 200 pixels across, in fluorescence, H&E or other stains, in grey or in colour.
limits: >-
  Not for whole cells, though it can take a flat cell in brightfield for a large nucleus. It is less accurate on H&E than on
  fluorescence, above all where nuclei are under 12 pixels across. It misses crowded nuclei under 7 pixels across,
  can split a mitotic figure, and can take bright speckles or faint blotches for nuclei.
