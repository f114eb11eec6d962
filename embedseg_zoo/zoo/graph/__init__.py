"""What a package computes, in operations that TorchScript and ONNX share. Start reading at `assembly`."""
