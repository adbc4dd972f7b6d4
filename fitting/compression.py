"""Smaller and faster forms of an exported network."""

import re

import numpy as np
import onnx
from onnxruntime import quantization


def halved(path):
    """Stores the weights in 16 bits. They are widened again when the file is opened."""
    model = onnx.load(path)
    for weights in model.graph.initializer:
        if weights.data_type == onnx.TensorProto.FLOAT and len(weights.dims) == 4:
            name, values = weights.name, onnx.numpy_helper.to_array(weights)
            weights.CopyFrom(onnx.numpy_helper.from_array(values.astype(np.float16), name))
            for node in model.graph.node:
                node.input[:] = [f"{name}.wide" if each == name else each for each in node.input]
            cast = onnx.helper.make_node(
                "Cast", [name], [f"{name}.wide"], to=onnx.TensorProto.FLOAT
            )
            model.graph.node.insert(0, cast)
    onnx.save(model, path)


def quantised(path, target, layers, examples):
    """Writes a copy in which the `layers` that match this pattern work in 8 bits. The `examples`
    are inputs by name, which show the range of each layer's values.
    """

    class Reader(quantization.CalibrationDataReader):
        def get_next(self):
            return next(examples, None)

    names = [node.name for node in onnx.load(path).graph.node if re.match(layers, node.name)]
    quantization.quantize_static(
        path,
        target,
        Reader(),
        per_channel=True,
        activation_type=quantization.QuantType.QUInt8,
        nodes_to_quantize=names,
        op_types_to_quantize=["Conv", "Relu", "Add", "DepthToSpace"],
    )
