# The second run of worms-2d. In the default crops, the coarsest stage sees mostly padding, unlike in a whole image.
format_version: 2
steps: 2400
seed: 1
crop: [320, 320]
batch_size: 3
crowding: 6
learning_rate: 0.0015
foreground_threshold: 0.3
