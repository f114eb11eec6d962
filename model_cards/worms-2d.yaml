format_version: 2
name: EmbedSeg worms-2d
description: Segments C. elegans worms in brightfield images of wells.
authors:
  - name: The embedseg-zoo contributors
license: CC-BY-4.0
citations:
  - text: "BBBC010v1, from Fred Ausubel's lab; Wählby et al. and Ljosa et al., Nature Methods 9 (2012)."
    url: https://bbbc.broadinstitute.org/BBBC010
tags: [worms, c-elegans, brightfield]
training_data: >-
  47 brightfield images of BBBC010v1 (CC0), from Fred Ausubel's lab, labelled for Wählby et al. (2012).
  7 of them were set aside for validation.
scores: >-
  On the 50 test images, AP50 is 0.959 and the mean AP over IoU 0.5 to 0.9 is 0.803.
  With test-time augmentation, which a package does not use, they are 0.965 and 0.820.
intended_use: >-
  One channel of dark adult worms in a lit well, live or dead, about 120 pixels long and 10 wide.
limits: >-
  Where worms cross, each pixel goes to one of them, and tangles are often merged or cut. It drops larvae and
  other small objects. It has seen one microscope, and was tested on one split of that data.
