"""Export of a policy to C and ONNX."""
