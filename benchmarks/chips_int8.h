/* int8 kernels for the Cortex-M0+ and for AVR, both with a multiplier: a baseline of chips.py.
 *
 * The arithmetic and the layout are those of riscv_int8.h. These cores have too few registers to
 * scan the input once per tile of outputs cheaply, so each window's non-zero inputs are listed once
 * and every tile runs over the list. On AVR, weights stay in flash and `mulsu` multiplies them.
 * Elsewhere they are stored plus 128, since Thumb has no signed byte load with a constant offset. */
#include <stdint.h>

#define KERNEL static inline __attribute__((always_inline))

#ifdef __AVR__
#define FLASH __flash
#else
#define FLASH
#endif

struct layer {
    int positions, outputs;
    int lines, line; /* a window is `lines` runs of `line` elements */
    int pitch;       /* from one run to the next */
    int tile;        /* outputs whose weights are interleaved; at most 5 */
    const FLASH uint16_t *x_at, *y_at; /* per position */
    const FLASH WEIGHT *weights;       /* [outputs / tile][lines][line][tile] */
    const FLASH int32_t *bias, *multiplier;
};

struct input {
#ifdef __AVR__
    uint8_t value;
#else
    uint16_t value;
#endif
    uint16_t row; /* where its weights start, within a tile's */
};

static struct input listed[LONGEST_WINDOW];

/* sum * multiplier / 2^32, clamped to a byte, in 32-bit arithmetic. */
KERNEL uint8_t finish(int32_t sum, int32_t multiplier)
{
    if (sum < 0) return 0;
    const uint32_t size = (uint32_t)sum;
    const uint32_t high = size * (uint16_t)(multiplier >> 16);
    const uint32_t v = (high + ((uint32_t)(uint16_t)(size >> 8) * (uint16_t)multiplier >> 8)) >> 16;
    return v > 255 ? 255 : (uint8_t)v;
}

#if defined(__AVR__)
/* sum += *w++ * value, in 10 cycles. After `mulsu` the carry is the product's sign. The product
 * lands in r1, which compiled code takes to be zero, so that is cleared after the last one. */
#define ADD_PRODUCT(sum, n) do { \
        int8_t weight; \
        __asm__ volatile("lpm %[weight], Z+\n mulsu %[weight], %[value]\n" \
            "sbc %[weight], %[weight]\n add %A[total], r0\n adc %B[total], r1\n" \
            "adc %C[total], %[weight]\n adc %D[total], %[weight]" \
            : [total] "+r"(sum), [weight] "=&a"(weight), "+z"(w) : [value] "a"(value)); \
    } while (0)
#define END_PRODUCTS() __asm__ volatile("clr r1")
#elif defined(__thumb__)
/* sum += w[n] * value, in 4 cycles. The sum may be in a high register, which GCC would avoid. */
#define ADD_PRODUCT(sum, n) do { \
        uint32_t product = w[n] * (uint32_t)value; \
        __asm__ volatile("add %0, %1" : "+h"(sum) : "l"(product)); \
    } while (0)
#define END_PRODUCTS()
#else
#define ADD_PRODUCT(sum, n) sum += w[n] * value
#define END_PRODUCTS()
#endif

#define EACH_OUTPUT(action) \
    action(sum0, 0); \
    if (l->tile > 1) action(sum1, 1); \
    if (l->tile > 2) action(sum2, 2); \
    if (l->tile > 3) action(sum3, 3); \
    if (l->tile > 4) action(sum4, 4)
#define START(sum, n) sum = l->bias[output + n] - excess
#define FINISH(sum, n) to[output + n] = finish(sum, l->multiplier[output + n])

KERNEL void sparse(const struct layer *l, const uint8_t *x, const uint8_t *residual, uint8_t *y)
{
    (void)residual;
    for (int position = 0; position < l->positions; position++) {
        const uint8_t *from = x + l->x_at[position];
        struct input *end = listed;
        int32_t excess = 0; /* what the weights' offset adds to every sum */
        for (unsigned row = 0; row != (unsigned)(l->lines * l->line * l->tile);) {
            const uint8_t *const last = from + l->line;
            _Pragma("GCC unroll 4") do {
                const uint8_t value = *from++;
                if (value) {
                    end->value = value;
                    end++->row = row;
                    if (WEIGHT_OFFSET) excess += value;
                }
                row += l->tile;
            } while (from != last);
            from += l->pitch - l->line;
        }
        excess *= WEIGHT_OFFSET;

        uint8_t *const to = y + l->y_at[position];
        const FLASH WEIGHT *weights = l->weights;
        for (int output = 0; output < l->outputs; output += l->tile) {
            int32_t sum0 = 0, sum1 = 0, sum2 = 0, sum3 = 0, sum4 = 0;
            EACH_OUTPUT(START);
            for (const struct input *next = listed; next != end; next++) {
                const uint8_t value = next->value;
                const FLASH WEIGHT *w = weights + next->row;
                EACH_OUTPUT(ADD_PRODUCT);
                END_PRODUCTS();
            }
            EACH_OUTPUT(FINISH);
            weights += l->lines * l->line * l->tile;
        }
    }
}

/* Copies the input into its padded buffer. */
KERNEL void place(int lines, int line, int pitch, const uint8_t *x, uint8_t *y)
{
    for (int n = 0; n < lines; n++, x += line, y += pitch) {
        _Pragma("GCC unroll 32") for (int k = 0; k < line; k++) y[k] = x[k];
    }
}
