format_version: 3
recipe: fast
steps: 300
seed: 0
val_fraction: 0.15
validate_on: images
crop:
- 48
- 48
object_radius:
- 5.6
- 5.6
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
min_size: 28
tune:
- foreground_threshold
- seed_threshold
- min_size
