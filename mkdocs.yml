site_name: embedseg-zoo
site_description: Instance segmentation of 2D and 3D microscopy images, from a few labelled images to a shared model
use_directory_urls: false  # so that the built pages open from the disk, without a server
strict: true

nav:
  - Start: index.md
  - Tutorial: tutorial.md
  - Tutorial in napari: napari.md
  - How-to:
      - Segment images: predicting.md
      - Analyse an experiment: experiments.md
      - Train a model: training.md
      - Segment volumes: volumes.md
      - Segment large images: large-images.md
      - Run a package in other programs: programs.md
      - Publish on bioimage.io: website.md
      - Solve a problem: troubleshooting.md
  - Reference:
      - Glossary: glossary.md
      - Commands: commands.md
      - Python API: api.md
      - Images: files.md
      - Labels and data folders: labels.md
      - Results: results.md
      - Tables and the report: tables.md
      - Shipped models: models.md
      - Packages: packages.md
      - Accuracy: accuracy.md
      - Performance: performance.md
  - Explanation:
      - Method: method.md
      - Architecture: architecture.md

validation:  # a warning fails the build
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - admonition
  - pymdownx.superfences:
      custom_fences:
        - name: mermaid
          class: mermaid
  - toc:
      permalink: true

hooks:
  - scripts/manual/command_reference.py
  - scripts/manual/repository_links.py

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., postprocessing]
          options:
            docstring_style: google
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_root_heading: true
            show_signature_annotations: true
            show_source: false
