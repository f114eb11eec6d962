format_version: 6
name: EmbedSeg cells
description: Segments whole cells in 2D images of many kinds, with or without a nuclear channel.
authors:
  - name: The embedseg-zoo contributors
license: CC-BY-4.0
citations:
  - text: "Tsai et al., SoftwareX 9 (2019). The Usiigaci data set."
    doi: 10.1016/j.softx.2019.02.007
  - text: "Zaimi et al., Scientific Reports 8 (2018). AxonDeepSeg."
    doi: 10.1038/s41598-018-22181-4
  - text: "BBBC010v1, from Fred Ausubel's lab; Wählby et al. and Ljosa et al., Nature Methods 9 (2012)."
    url: https://bbbc.broadinstitute.org/BBBC010
  - text: "Caicedo et al., Nucleus segmentation across imaging experiments: the 2018 Data Science Bowl, Nature Methods 16 (2019)."
    doi: 10.1038/s41592-019-0612-7
  - text: "Kromp et al., Scientific Data 7 (2020). BioStudies S-BSST265."
    url: https://www.ebi.ac.uk/biostudies/studies/S-BSST265
  - text: "Naylor et al., IEEE Transactions on Medical Imaging 38 (2018). The TNBC data set."
    doi: 10.1109/TMI.2018.2865709
  - text: "Mahbod et al., Scientific Data 11 (2024). The NuInsSeg data set."
    doi: 10.1038/s41597-024-03117-2
tags: [cells, fluorescence-light-microscopy, phase-contrast, brightfield]
modality: fluorescence, phase contrast, DIC and brightfield microscopy
target_structure: [cells]
training_data: >-
  Seven tenths of its crops came from 5,900 generated pictures, because few labelled whole cells have an open licence.
  The rest were real: fibroblasts by Tsai et al. (MIT); axons by Zaimi et al. (MIT); bacteria from the repository
  tractatus/bacteria_segmentation (MIT) and from the examples of Cheetah, by Pedone et al. (MIT); yeast from BABY, by Pietsch et al. (MIT);
  worms of BBBC010 (CC0); gravel from ImageGrains, by Mair et al. (BSD 3-clause); and nuclei by Caicedo et al. (CC0),
  Kromp et al. (CC0), Naylor et al. (CC BY 4.0) and Mahbod et al. (CC BY 4.0). It started from the weights of the model nuclei.
scores: >-
  AP50 with no flags, on sets that it never learned from: 0.72 on the HT29 cells of BBBC018, 0.64 on 14 images of the Cellpose data set,
  and 0.84 on a blood smear of BBBC041. On test images of its training sets: 0.52 on the fibroblasts, and 0.93 on the bacteria.
intended_use: >-
  Whole cells of 8 to 200 pixels across: cytoplasm, membranes or walls in fluorescence, best with a nuclear channel;
  phase contrast, DIC and brightfield; and colour stains.
limits: >-
  It has seen no real fluorescent whole cell. It loses long thin processes, is weak on flat, faint cells in phase contrast,
  and gives each pixel to one cell where cells lie across each other. In stained tissue it outlines nuclei rather than cells.
  It misses about a third of crowded cells that are only 8 pixels across, and many of the neurons in calcium imaging.
  Large, evenly bright cells in a nearly empty field are now and then missed, even if their diameter is given.
