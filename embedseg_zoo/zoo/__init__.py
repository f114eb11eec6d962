"""Packages for the BioImage Model Zoo."""
