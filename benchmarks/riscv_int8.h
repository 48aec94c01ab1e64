/* int8 inference kernels for scalar 32-bit cores: the baseline of benchmarks/riscv.py.
 *
 * Weights are int8 with a scale per output, activations are uint8, and zero points and rounding are
 * folded into the bias. Every kernel is inlined with a constant description of its layer, so shapes
 * are compile-time constants. Tensors are channels-last and stored with their padding. */
#include <stdint.h>

#define KERNEL static inline __attribute__((always_inline))
#define UNROLL _Pragma("GCC unroll 64")

struct layer {
    int positions, outputs;
    int lines, line; /* a window is `lines` runs of `line` elements */
    int pitch;       /* from one run to the next */
    int tile;        /* outputs whose weights are interleaved */
    const uint16_t *x_at, *y_at, *residual_at; /* per position */
    const int8_t *weights;                     /* [outputs / tile][lines][line][tile] */
    const int32_t *bias, *multiplier, *residual_multiplier;
};

KERNEL void finish(const struct layer *l, int32_t sum, int output,
    uint8_t *y, const uint8_t *residual)
{
    if (l->residual_at) sum += *residual * l->residual_multiplier[output];
    int32_t v = (int32_t)((int64_t)sum * l->multiplier[output] >> 32);
    if ((uint32_t)v > 255) v = ~v >> 31;
    *y = (uint8_t)v;
}

/* sum[o] += w[o] * value. With no multiplier, shifted weights are added once per set bit, which is
 * several times faster than a library call per product. */
KERNEL void add_products(int32_t *sum, const int8_t *w, int count, uint32_t value)
{
#ifdef __riscv_mul
    UNROLL for (int o = 0; o < count; o++) sum[o] += w[o] * (int32_t)value;
#else
    for (int bit = 0; value; value >>= 1, bit++) {
        if (!(value & 1)) continue;
        __asm__("" : "+r"(w)); /* reloading the weights is cheaper than spilling them */
        UNROLL for (int o = 0; o < count; o++) sum[o] += (int32_t)((uint32_t)w[o] << bit);
    }
#endif
}

/* `pixels` positions by `tile` outputs in registers: each load serves several products. */
KERNEL void block(const struct layer *l, int first, int pixels,
    const uint8_t *x, const uint8_t *residual, uint8_t *y)
{
    const int8_t *w = l->weights;
    const int step = l->line % 8 == 0 ? 8 : l->line;
    _Pragma("GCC unroll 1") for (int output = 0; output < l->outputs; output += l->tile) {
        int32_t sum[4][16];
        const uint8_t *from[4];
        UNROLL for (int p = 0; p < pixels; p++) {
            from[p] = x + l->x_at[first + p];
            UNROLL for (int o = 0; o < l->tile; o++) sum[p][o] = l->bias[output + o];
        }
        const int8_t *const last = w + l->lines * l->line * l->tile;
        do {
            const int8_t *const end = w + l->line * l->tile;
            do {
                UNROLL for (int k = 0; k < step; k++) {
                    UNROLL for (int p = 0; p < pixels; p++) {
                        UNROLL for (int o = 0; o < l->tile; o++) {
                            sum[p][o] += w[k * l->tile + o] * from[p][k];
                            __asm__("" : "+r"(sum[p][o])); /* keeps products from piling up */
                        }
                    }
                }
                UNROLL for (int p = 0; p < pixels; p++) from[p] += step;
                w += step * l->tile;
            } while (w != end);
            UNROLL for (int p = 0; p < pixels; p++) from[p] += l->pitch - l->line;
        } while (w != last);
        UNROLL for (int p = 0; p < pixels; p++) {
            uint8_t *to = y + l->y_at[first + p] + output;
            const uint8_t *r = l->residual_at ? residual + l->residual_at[first + p] + output : x;
            UNROLL for (int o = 0; o < l->tile; o++) {
                finish(l, sum[p][o], output + o, to + o, r + o);
            }
        }
    }
}

KERNEL void blocked(const struct layer *l, const uint8_t *x, const uint8_t *residual, uint8_t *y)
{
    int first = 0;
    for (; first + 4 <= l->positions; first += 4) block(l, first, 4, x, residual, y);
    if (l->positions % 4) block(l, first, l->positions % 4, x, residual, y);
}

/* One position by up to 16 outputs, passing over the inputs that are zero. */
KERNEL void sparse(const struct layer *l, const uint8_t *x, const uint8_t *residual, uint8_t *y)
{
    const int step = l->line % 8 == 0 ? 8 : l->line;
    for (int position = 0; position < l->positions; position++) {
        const int8_t *w = l->weights;
        uint8_t *to = y + l->y_at[position];
        const uint8_t *r = l->residual_at ? residual + l->residual_at[position] : x;
        _Pragma("GCC unroll 1") for (int output = 0; output < l->outputs; output += l->tile) {
            int32_t sum[16];
            const uint8_t *from = x + l->x_at[position];
            UNROLL for (int o = 0; o < l->tile; o++) sum[o] = l->bias[output + o];
            const int8_t *const last = w + l->lines * l->line * l->tile;
            do {
                const int8_t *const end = w + l->line * l->tile;
                do {
                    UNROLL for (int k = 0; k < step; k++) {
                        if (from[k]) add_products(sum, w + k * l->tile, l->tile, from[k]);
                    }
                    from += step;
                    w += step * l->tile;
                } while (w != end);
                from += l->pitch - l->line;
            } while (w != last);
            UNROLL for (int o = 0; o < l->tile; o++) {
                finish(l, sum[o], output + o, to + output + o, r + output + o);
            }
        }
    }
}

/* One channel at a time, with its weights in registers. Here `line` counts taps. */
KERNEL void depthwise(const struct layer *l, const uint8_t *x, const uint8_t *residual, uint8_t *y)
{
    const int taps = l->lines * l->line;
    (void)residual;
    for (int channel = 0; channel < l->outputs; channel++) {
        int8_t w[16];
        UNROLL for (int k = 0; k < taps; k++) w[k] = l->weights[channel * taps + k];
        _Pragma("GCC unroll 5") for (int position = 0; position < l->positions; position++) {
            const uint8_t *from = x + channel + l->x_at[position];
            int32_t sum = l->bias[channel];
            UNROLL for (int k = 0; k < taps; k++) {
                const int at = k / l->line * l->pitch + k % l->line * l->outputs;
                add_products(&sum, w + k, 1, from[at]);
            }
            finish(l, sum, channel, y + channel + l->y_at[position], x);
        }
    }
}

/* The mean over all positions, for each channel. */
KERNEL void average(int positions, int channels, int32_t multiplier, const uint8_t *x, uint8_t *y)
{
    for (int channel = 0; channel < channels; channel++) {
        int32_t sum = 0;
        UNROLL for (int position = 0; position < positions; position++) {
            sum += x[channel + position * channels];
        }
        sum = (sum * multiplier + 0x8000) >> 16;
        y[channel] = (uint8_t)(sum > 255 ? 255 : sum);
    }
}

/* Copies the input into its padded buffer. */
KERNEL void place(int lines, int line, int pitch, const uint8_t *x, uint8_t *y)
{
    for (int n = 0; n < lines; n++, x += line, y += pitch) {
        _Pragma("GCC unroll 32") for (int k = 0; k < line; k++) y[k] = x[k];
    }
}
