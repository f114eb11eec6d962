"""The formats in which annotation tools save objects, other than label images. `readers.masks` chooses among them."""
