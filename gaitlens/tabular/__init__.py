"""The plugin: a fitted model of anyone's table -> one ONNX file -> explained rows. It knows nothing of gait."""
