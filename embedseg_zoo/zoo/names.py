"""The names of the files in a package."""

RDF = "rdf.yaml"
WEBSITE_RDF = "bioimageio.yaml"  # the website's name for a description, which it would read in place of ours
README = "README.md"
COVER = "cover.png"
TEST_INPUT = "test_input.npy"
TEST_OUTPUT = "test_output.npy"
SAMPLE_INPUT = "sample_input.tif"
SAMPLE_OUTPUT = "sample_output.tif"
TORCHSCRIPT = "torchscript.pt"
QUPATH_WEIGHTS = "instanseg.pt"
QUPATH_README = "{name}_README.md"  # the one that its window shows
ONNX = "weights.onnx"
STATE_DICT = "state_dict.pt"
ARCHITECTURE = "architecture.py"
CLUSTERING = "seed_clustering.py"
