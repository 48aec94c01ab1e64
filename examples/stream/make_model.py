"""Makes a small recurrent model that hears a whine in a motor's hum, and two streams for it.

A frame is 8 readings. The recurrent weights are random, and the last layer is fitted by least
squares. It writes whine.onnx, calibration.csv, test.csv and test_labels.csv.
"""

import numpy as np
import onnx

READINGS, UNITS, FRAMES, FRAMES_PER_SPELL = 8, 16, 400, 40
random = np.random.default_rng(0)

MODEL = f"""
<ir_version: 9, opset_import: ["": 18]>
whine (float[N, {READINGS}] frame, float[N, {UNITS}] h)
    => (float[N, 1] chance, float[N, {UNITS}] h_next) <float kept = {{0.75}}> {{
    heard = MatMul(frame, from_frame)
    both = Gemm(h, from_state, heard)
    active = Relu(both)
    faded = Mul(h, kept)
    h_next = Add(faded, active)
    score = Gemm(h_next, readout, bias)
    chance = Sigmoid(score)
}}"""


def stream():
    """Noisy frames of a hum, with a whine in every second spell, and a label for each frame."""
    labels = np.arange(FRAMES) // FRAMES_PER_SPELL % 2
    time = np.arange(FRAMES * READINGS).reshape(FRAMES, READINGS)
    signal = np.sin(0.3 * time) + 0.7 * labels[:, None] * np.sin(2.1 * time)
    return signal + random.normal(0, 0.3, signal.shape), labels


weights = {
    "from_frame": random.normal(0, 0.3, (READINGS, UNITS)),
    "from_state": random.normal(0, 0.02, (UNITS, UNITS)),
}
frames, labels = stream()
h, states = np.zeros(UNITS), []
for frame in frames:
    h = 0.75 * h + np.maximum(frame @ weights["from_frame"] + h @ weights["from_state"], 0)
    states.append([*h, 1])
fitted = np.linalg.lstsq(np.array(states), 6.0 * labels - 3, rcond=0.003)[0]
weights |= {"readout": fitted[:-1, None], "bias": fitted[-1:]}

model = onnx.parser.parse_model(MODEL)
for name, array in weights.items():
    model.graph.initializer.append(onnx.numpy_helper.from_array(array.astype(np.float32), name))
onnx.save(model, "whine.onnx")
np.savetxt("calibration.csv", frames, "%.4f", ",")
frames, labels = stream()
np.savetxt("test.csv", frames, "%.4f", ",")
np.savetxt("test_labels.csv", labels, "%d")
