"""One ONNX file from samples to events. `checked.py` is where to start reading."""
