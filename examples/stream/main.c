/* Reads frames of numbers from the standard input, and prints the model's result for each. */
#include <stdio.h>

#include "net.h"

static int read_frame(float *frame)
{
    for (int n = 0; n < NET_INPUT_FLOATS; n++) {
        if (scanf("%f,", &frame[n]) != 1) return 0;
    }
    return 1;
}

int main(void)
{
    float frame[NET_INPUT_FLOATS], result[NET_OUTPUT_FLOATS];
    net_input_t in[NET_INPUT_SIZE];
    net_output_t out[NET_OUTPUT_SIZE];
    net_state_t state;

    net_reset(&state);
    while (read_frame(frame)) {
        net_quantize_input(frame, in);
        net_step(&state, in, out);
        net_dequantize_output(out, result);
        for (int n = 0; n < NET_OUTPUT_FLOATS; n++) printf("%.9g\n", result[n]);
    }
    return 0;
}
