format_version: 7
name: Generated cells
version: 1.2.0
description: A tiny model of generated cells.
authors:
  - name: The embedseg-zoo contributors
license: MIT
training_data: Three generated images.
