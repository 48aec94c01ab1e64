/* Classifies a few Fashion-MNIST images and prints what they show. */
#include <stddef.h>

#include "net.h"

#include "images.h"

/* All that is particular to QEMU's virt board, besides the addresses in link.ld. */
#define UART (*(volatile uint8_t *)0x10000000)
#define POWER (*(volatile uint32_t *)0x100000)
#define POWER_OFF 0x5555

static const char *const names[NET_OUTPUT_SIZE] = {
    "T-shirt", "trousers", "pullover", "dress", "coat",
    "sandal", "shirt", "sneaker", "bag", "ankle boot",
};

static int classify(const uint8_t *pixels)
{
    static net_input_t in[NET_INPUT_SIZE];
    net_output_t out[NET_OUTPUT_SIZE];
    net_quantize_raw(pixels, in); /* gives the codes of pixel / 255, without floats */
    net_run(in, out);
    return net_argmax(out);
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
