# The second stage of the shipped model `nuclei`, on the folder that `nuclei_views.py --focused` writes.
steps: 9800
crop: [160, 160]
batch_size: 6
object_radius: [14, 14]
crowding: 0
min_size: 10
learning_rate: 0.005
