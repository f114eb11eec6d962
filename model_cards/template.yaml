# A model card, for `embedseg-zoo export MODEL --card FILE.yaml`. Copy this file and fill it in.
# Every key is optional, but a submission to bioimage.io needs name, description, authors and license.
# Save it as UTF-8, and put text that contains ": " or " #" in quotes. Text is never read as markup.

format_version: 7

# The zoo lists 5 to 64 ASCII letters, digits, spaces and _+-(). The package's README keeps any other name as it is.
name:

# The model's own version, such as 1.0.0. Raise it when you publish the model again. The default is 0.1.0.
version:

# What the model segments, and in what kind of image; at most 1024 characters.
description:

# Who made the model. Only the name is needed. On bioimage.io, authors and maintainers with an email may edit it.
authors:
#  - name:
#    affiliation:
#    email:
#    orcid:
#    github_user:

# Whom to ask. Only the GitHub user name is needed.
maintainers:
#  - github_user:
#    name:
#    email:

# An SPDX identifier, such as CC-BY-4.0, CC0-1.0 or MIT: https://spdx.org/licenses
license:

# Your paper and your data's, each with a doi or a url. The EmbedSeg paper is added for you.
citations:
#  - text:
#    doi:

# Words to be found by, such as [nuclei, fluorescence-light-microscopy].
tags:

# The sample, stain and microscope; how many images; who made and labelled them; their licence.
training_data:

# How it did on test images. The validation scores are added for you.
scores:

# The images that the model is meant for.
intended_use:

# Where it fails, or was never tried.
limits:

# The kind of microscopy, such as fluorescence microscopy.
modality:

# What it segments, such as [nuclei].
target_structure:

# The address of the repository with your code or data, if there is one.
git_repo:

# The ids of related entries in the zoo, such as your data set's. The programs that run the package are added for you.
links:
