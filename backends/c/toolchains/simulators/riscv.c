/* Runs ENTRY(in, out) on each record of samples.bin, under QEMU's semihosting. Writes to
 * results.bin, per sample: the instructions retired, the stack bytes touched, and the output. */
#include <fcntl.h>
#include <stdint.h>
#include <stdlib.h>
#include <unistd.h>

#define PAINT 0xa5c3e187u
#define PAINTED_WORDS 16384

void ENTRY(const void *in, void *out);

static uint32_t in[(INPUT_BYTES + 3) / 4];
static struct {
    uint32_t instructions[2], stack, out[(OUTPUT_BYTES + 3) / 4];
} result;

/* Spelled as numbers, since the base instruction sets do not name the counter registers. */
static inline __attribute__((always_inline)) uint64_t retired(void)
{
    uint32_t high, low, again;
    do {
        __asm__ volatile(".insn i 0x73, 2, %0, x0, -894" : "=r"(high) : : "memory");
        __asm__ volatile(".insn i 0x73, 2, %0, x0, -1022" : "=r"(low) : : "memory");
        __asm__ volatile(".insn i 0x73, 2, %0, x0, -894" : "=r"(again) : : "memory");
    } while (high != again);
    return (uint64_t)high << 32 | low;
}

static __attribute__((noinline)) void measure(void)
{
    volatile uint32_t *top, *word;
    __asm__ volatile("mv %0, sp" : "=r"(top));
    for (word = top - PAINTED_WORDS; word != top; word++) *word = PAINT;
    const uint64_t before = retired();
    ENTRY(in, result.out);
    const uint64_t spent = retired() - before;
    for (word = top - PAINTED_WORDS; word != top && *word == PAINT; word++) {}
    result.instructions[0] = (uint32_t)spent;
    result.instructions[1] = (uint32_t)(spent >> 32);
    result.stack = (uint32_t)(top - word) * 4;
}

int main(void)
{
    const int samples = open("samples.bin", O_RDONLY);
    const int results = open("results.bin", O_WRONLY | O_CREAT | O_TRUNC, 0600);
    if (samples < 0 || results < 0) exit(1);
    while (read(samples, in, INPUT_BYTES) == INPUT_BYTES) {
        measure();
        if (write(results, &result, sizeof result) != sizeof result) exit(1);
    }
    close(results);
    exit(0);
}
