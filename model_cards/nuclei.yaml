format_version: 3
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
tags: [nuclei, fluorescence-light-microscopy, histology]
training_data: >-
  447 fluorescence images (in the subset of Schmidt et al., 2018) and 65 stained or brightfield images of BBBC038v1
  (https://bbbc.broadinstitute.org/BBBC038; CC0), made and labelled by Caicedo et al.; 27 fluorescence images of tissue,
  smears and cell lines by Kromp et al. (CC0); and 25 H&E images of breast cancer, the TNBC set of Naylor et al. (CC BY 4.0).
  About a tenth of each set was kept for validation. The rest was shown in grey, at many sizes and in both polarities.
scores: >-
  With no flags, AP50 on the test images is 0.86 for fluorescent BBBC038, 0.80 for the set of Kromp et al., 0.65 for stained
  BBBC038 and 0.75 for TNBC. The package scores 0.79 on the set of Kromp et al. Expect less on images of another kind.
intended_use: >-
  Nuclei in fluorescence, H&E or other stains. embedseg-zoo adapts to nuclei from 5 to 200 pixels across. A package
  suits nuclei of about 10 to 200 pixels; export it with --scale for smaller ones.
limits: >-
  Not for whole cells. It is less accurate on H&E than on fluorescence, and misses faint nuclei that are out of focus,
  which its training data often left unlabelled.
