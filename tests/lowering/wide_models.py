"""Small models whose values span many decades. Each function gives an output and its inputs."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper

SAMPLES = 256


class Net:
    """Builds an ONNX model of the input "x". `net.Relu(x)` adds a node and gives its output."""

    def __init__(self):
        self.nodes, self.constants, self.rng = [], [], np.random.default_rng(0)

    def __getattr__(self, operator):
        def add(*operands, **attributes):
            names = [x if isinstance(x, str) else self._constant(x) for x in operands]
            output = f"t{len(self.nodes)}"
            self.nodes.append(helper.make_node(operator, names, [output], **attributes))
            return output

        return add

    def _constant(self, data):
        data = np.asarray(data)
        data = data.astype(np.float32) if data.dtype.kind == "f" else data
        self.constants.append(numpy_helper.from_array(data, f"c{len(self.constants)}"))
        return self.constants[-1].name

    def normal(self, *shape):
        return self.rng.normal(size=shape)

    def dense(self, x, inputs, outputs):
        return self.MatMul(x, self.normal(inputs, outputs) / np.sqrt(inputs))

    def halves(self, size):
        return self.Slice("x", [0], [size], [1]), self.Slice("x", [size], [2 * size], [1])

    def loudness(self, decades, rank=1):
        """A gain for each sample."""
        return 10 ** self.rng.uniform(-decades, 0, (SAMPLES, *[1] * rank))

    def varied(self, decades, *shape):
        """Normal samples of different loudness."""
        return self.normal(SAMPLES, *shape) * self.loudness(decades, len(shape))


def build(write):
    """The ONNX model that one of the functions below writes, and its samples."""
    net = Net()
    output, samples = write(net)
    samples = samples.astype(np.float32) if samples.dtype.kind == "f" else samples
    element = helper.np_dtype_to_tensor_dtype(samples.dtype)
    x = helper.make_tensor_value_info("x", element, ["n", *samples.shape[1:]])
    y = helper.make_tensor_value_info(output, TensorProto.FLOAT, None)
    graph = helper.make_graph(net.nodes, write.__name__, [x], [y], net.constants)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 23)], ir_version=10)
    return model, samples


def rms_norm(net):
    return net.RMSNormalization("x", np.ones(48), epsilon=1e-8), net.varied(3, 48) * 30


def layer_norm_of_steady_samples(net):
    return net.LayerNormalization("x", np.ones(24)), net.normal(SAMPLES, 24)


def layer_norm_of_long_vectors(net):
    return net.LayerNormalization("x", np.ones(1024)), net.varied(4, 1024) * 100


def layer_norm_of_bytes(net):
    x = np.rint(abs(net.varied(2, 24)) * 50).astype(np.uint8)
    return net.LayerNormalization(net.Cast("x", to=TensorProto.FLOAT), np.ones(24)), x


def layer_norm_after_layers(net):
    hidden = net.dense(net.Gelu(net.dense("x", 16, 12)), 12, 12)
    return net.LayerNormalization(hidden, np.ones(12)), net.varied(3, 16) * 30


def instance_norm_after_convolution(net):
    y = net.LeakyRelu(net.Conv("x", net.normal(4, 2, 3), pads=[1, 1]))
    return net.InstanceNormalization(y, np.ones(4), np.zeros(4)), net.varied(3, 2, 16) * 10


def local_response_norm(net):
    return net.LRN("x", size=3, alpha=1.0, bias=1e-4, beta=0.5), net.varied(3, 6, 3, 3) * 10


def unit_length_with_silence(net):
    x = net.varied(5, 20) * 1e6
    x[::7] = 0
    return net.Div("x", net.Max(net.ReduceL2("x", [1]), 1e-12)), x


def log_mel(net):
    time, bins = np.arange(32), np.arange(17)
    angles, window = 2 * np.pi * np.outer(time, bins) / 32, np.hanning(32)[:, None]
    real, imaginary = (net.MatMul("x", wave(angles) * window) for wave in (np.cos, np.sin))
    power = net.Add(net.Mul(real, real), net.Mul(imaginary, imaginary))
    filters = np.maximum(1 - abs(bins[:, None] - np.arange(2, 16, 2)) / 2, 0)
    tone = np.sin(net.rng.uniform(0, 3, (SAMPLES, 1)) * time) + 0.01 * net.normal(SAMPLES, 32)
    return net.Log(net.Add(net.MatMul(power, filters), 1e-10)), tone * net.loudness(3)


def product_of_large_and_small(net):
    gain = net.loudness(6)
    x = np.c_[net.normal(SAMPLES, 6) * gain, net.normal(SAMPLES, 6) / gain]
    return net.Mul(*net.halves(6)), x


def quotient(net):
    return net.Tanh(net.Div(*net.halves(6))), np.exp(net.normal(SAMPLES, 12)) * net.loudness(6)


def softmax_written_out(net):
    powers = net.Exp("x")
    x = 3 * net.normal(SAMPLES, 10) + 6 * net.normal(SAMPLES, 1)
    return net.Div(powers, net.ReduceSum(powers, [1])), x


def log_of_probabilities(net):
    probabilities = net.Softmax(net.Mul(net.dense("x", 8, 10), 5.0))
    return net.Log(net.Add(probabilities, 1e-9)), net.normal(SAMPLES, 8)


def log_of_counts(net):
    counts = 1 + np.exp(3 * net.normal(SAMPLES, 8) + 5).astype(np.int64)
    return net.Log(net.Cast("x", to=TensorProto.FLOAT)), counts


def heavy_tailed_features(net):
    y = net.dense(net.Tanh(net.dense("x", 8, 16)), 16, 4)
    return y, net.rng.standard_cauchy((SAMPLES, 8))


def narrow_channel_of_a_convolution(net):
    gains = np.array([1, 1, 1e-4, 1, 1])[:, None]
    return net.Conv("x", net.normal(4, 5, 3) / gains), net.normal(SAMPLES, 5, 12) * gains


def narrow_feature_of_a_function(net):
    gains = np.where(np.arange(16) == 3, 1e-4, 1)
    y = net.MatMul(net.Tanh("x"), net.normal(16, 4) / gains[:, None])
    return y, net.normal(SAMPLES, 16) * gains


def tiny_inputs(net):
    return net.Tanh(net.MatMul("x", net.normal(8, 16) * 1e33)), net.normal(SAMPLES, 8) * 1e-33


def left_padded_gru(net):
    """Only the odd samples, which calibration does not see, ever fill the first steps."""
    lengths = net.rng.integers(1, 5, SAMPLES)
    lengths[1::8] = 7
    x = net.normal(SAMPLES, 7, 5) * (np.arange(7) >= 7 - lengths[:, None])[..., None]
    weights = net.normal(1, 24, 5) * 0.5, net.normal(1, 24, 8) * 0.3, net.normal(1, 48) * 0.1
    states = net.GRU(net.Transpose("x", perm=[1, 0, 2]), *weights, hidden_size=8)
    return net.Transpose(states, perm=[2, 0, 1, 3]), x
