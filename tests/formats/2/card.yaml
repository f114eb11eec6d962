format_version: 2
name: Generated cells
description: A tiny model of generated cells.
authors:
  - name: The embedseg-zoo contributors
license: MIT
scores: Not tested.
tags: [test]
