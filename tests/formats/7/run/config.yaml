format_version: 7
recipe: fast
steps: 300
seed: 0
channel_roles: fixed
val_fraction: 0.15
validate_on: images
finds_sizes: true
crop:
- 48
- 48
object_radius:
- 6.0
- 6.0
augment: full
crowding: 3
quarter_turns: true
network:
  widths:
  - 12
  - 16
  strides:
  - - 2
    - 2
  - - 2
    - 2
  dilations:
  - []
  - - 1
    - 2
  dropout:
  - 0.0
  - 0.0
  decoder_blocks:
  - 1
  factorise: false
  skips: true
  branched: false
  shrink: []
  log_input: true
  size_output: true
  follow_offsets: true
centre: learned
foreground_weight: 1.38
iou_weight: 1.0
seed_weight: 5.0
variance_weight: 1.0
batch_size: 4
virtual_batches: 1
optimiser: muon
learning_rate: 0.003
weight_decay: 0.05
foreground_threshold: 0.5
seed_threshold: 0.7
min_size: 10
min_relative_size: 2.5
tune:
- foreground_threshold
- seed_threshold
