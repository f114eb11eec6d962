# The training of the shipped model `nuclei`, on the folder that nuclei_views.py writes.
steps: 9000
crop: [224, 224]
batch_size: 4
object_radius: [14, 14]
crowding: 0
min_size: 10
network:  # five stages, to see across the largest nuclei
  widths: [16, 32, 64, 96, 128]
  strides: [[2, 2], [2, 2], [2, 2], [2, 2], [2, 2]]
  dilations: [[1], [1], [1], [1], [1, 2]]
  dropout: [0, 0, 0, 0, 0]
  decoder_blocks: [1, 1, 1, 1]
  factorise: false
  skips: true
  branched: false
