# The training of the shipped model `nuclei`. ship.py gives the folders, their shares and the steps.
finds_sizes: true
channel_roles: nuclei
augment: broad
crop: [128, 128]
batch_size: 16
object_radius: [12, 12]
crowding: 0
foreground_weight: 2
min_size: 10
val_fraction: 0.08
