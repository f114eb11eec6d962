# The training of the shipped model `nuclei-volume`. ship.py gives the folders, their shares and the steps.
channel_roles: nuclei
augment: full
crop: [24, 64, 64]
batch_size: 2
object_radius: [5.5, 10, 10]
foreground_weight: 2
min_size: 20
val_fraction: 0.02
network:  # its first stage halves z too, which halves the time
  widths: [16, 32, 64, 96]
  strides: [[2, 2, 2], [1, 2, 2], [2, 2, 2], [2, 2, 2]]
  dilations: [[], [1], [1], [1]]
  dropout: [0, 0, 0, 0]
  decoder_blocks: [1, 1, 1]
  factorise: false
  skips: true
  branched: false
  log_input: true
  size_output: true
