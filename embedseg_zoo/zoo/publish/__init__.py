"""Send a package to bioimage.io for review, with the calls that the website's own uploader makes."""
