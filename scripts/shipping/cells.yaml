# The training of the shipped model `cells`. ship.py gives the folders, their shares and the steps.
finds_sizes: true
channel_roles: cells
augment: broad
crop: [128, 128]
batch_size: 16
object_radius: [12, 12]
crowding: 0
foreground_weight: 1.5
min_size: 10
val_fraction: 0.008
