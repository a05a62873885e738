"""Applying a trained model, from a checkpoint or from an ONNX file."""
