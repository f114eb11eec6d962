format_version: 1
name: Generated cells
description: A tiny model of generated cells.
authors:
  - name: The embedseg-zoo contributors
license: MIT
tags: [test]
