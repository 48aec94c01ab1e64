/* Classifies a few Fashion-MNIST images and prints what they show. */
#include <stddef.h>

#include "net.h"

#include "images.h"

/* All that is particular to QEMU's virt board, besides the addresses in link.ld. */
#define UART (*(volatile uint8_t *)0x10000000)
#define POWER (*(volatile uint32_t *)0x100000)
#define POWER_OFF 0x5555

/* The model takes pixel / 255. The compiler works out each pixel's code, so no float is left. */
#define ROUNDED(pixel) ((int32_t)((pixel) / 255.0f * NET_INPUT_SCALE + 0.5f) + NET_INPUT_ZERO)
#define CODE(pixel) (ROUNDED(pixel) > NET_INPUT_MAX ? NET_INPUT_MAX : ROUNDED(pixel))
#define CODES4(at) CODE(at), CODE(at + 1), CODE(at + 2), CODE(at + 3)
#define CODES16(at) CODES4(at), CODES4(at + 4), CODES4(at + 8), CODES4(at + 12)
#define CODES64(at) CODES16(at), CODES16(at + 16), CODES16(at + 32), CODES16(at + 48)
static const net_input_t codes[256] = {CODES64(0), CODES64(64), CODES64(128), CODES64(192)};

static const char *const names[NET_OUTPUT_SIZE] = {
    "T-shirt", "trousers", "pullover", "dress", "coat",
    "sandal", "shirt", "sneaker", "bag", "ankle boot",
};

static size_t classify(const uint8_t *pixels)
{
    static net_input_t in[NET_INPUT_SIZE];
    net_output_t out[NET_OUTPUT_SIZE];
    for (size_t i = 0; i < NET_INPUT_SIZE; i++) in[i] = codes[pixels[i]];
    net_run(in, out);

    /* All outputs have the scale NET_OUTPUT_SCALE, so the greatest code wins. */
    size_t best = 0;
    for (size_t i = 1; i < NET_OUTPUT_SIZE; i++) {
        if (out[i] > out[best]) best = i;
    }
    return best;
}

int main(void)
{
    for (size_t n = 0; n < sizeof images / sizeof *images; n++) {
        for (const char *c = names[classify(images[n])]; *c; c++) UART = (uint8_t)*c;
        UART = '\n';
    }
    POWER = POWER_OFF;
    return 0;
}
