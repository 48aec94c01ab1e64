// Drives a design under Verilator: frames in on the standard input, and out on the standard output.
//
//   driver INPUT_FRAME OUTPUT_FRAME INPUT_BEAT OUTPUT_BEAT PATIENCE MODE
//
// Sizes are in bytes. PATIENCE is the most cycles that may pass without a beat. MODE is "stalls"
// (both streams stall at random), "flowing" (neither does) or "alone" (a sample is sent only when
// the one before has left). After each output frame come two 64-bit numbers: the cycle of the
// sample's first input beat, and that of its last output beat.
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

#include "Design.h"

static void fail(const char *fault, uint64_t sample) {
    fprintf(stderr, "%s, at sample %llu\n", fault, (unsigned long long)sample);
    exit(1);
}

static uint32_t random_bits() {
    static uint32_t state = 2463534242u;
    state ^= state << 13;
    state ^= state >> 17;
    state ^= state << 5;
    return state;
}

// Stalls come in spells, so that there are long ones, short ones and stretches with none.
struct Staller {
    uint32_t chance = 0;  // in eighths

    bool stalls() {
        static const uint32_t chances[] = {0, 2, 4, 7};
        if (random_bits() % 64 == 0) chance = chances[random_bits() % 4];
        return random_bits() % 8 < chance;
    }
};

int main(int, char **arguments) {
    const size_t input_frame = atoll(arguments[1]), output_frame = atoll(arguments[2]);
    const size_t input_beat = atoll(arguments[3]), output_beat = atoll(arguments[4]);
    const uint64_t patience = atoll(arguments[5]);
    const bool has_stalls = !strcmp(arguments[6], "stalls"), is_alone = !strcmp(arguments[6], "alone");
    const size_t most_in_flight = 4096;
    uint64_t *first_cycles = (uint64_t *)calloc(most_in_flight, sizeof(uint64_t));
    uint8_t *frame = (uint8_t *)malloc(input_frame), *held = (uint8_t *)malloc(output_beat);

    Verilated::randReset(2);  // registers start at random, so that a missing reset shows
    Verilated::randSeed(1);
    Design &design = *new Design;
    design.s_axis_tvalid = design.m_axis_tready = design.clk = 0;
    design.rst = 1;
    design.eval();
    design.clk = 1;
    design.eval();
    design.rst = 0;

    Staller input_staller, output_staller;
    uint64_t started = 0, finished = 0, last_beat = 0;
    size_t sent = 0, received = 0;
    bool has_frame = fread(frame, input_frame, 1, stdin), was_stalled = false;
    for (uint64_t cycle = 0; has_frame || finished < started; cycle++) {
        if (!design.s_axis_tvalid) {
            const bool may_start = started - finished < (is_alone ? 1 : most_in_flight);
            design.s_axis_tvalid =
                has_frame && (sent || may_start) && !(has_stalls && input_staller.stalls());
            design.s_axis_tlast = design.s_axis_tvalid ? sent + input_beat == input_frame
                                                       : random_bits() & 1;
            uint8_t *data = (uint8_t *)&design.s_axis_tdata;
            for (size_t at = 0; at < input_beat; at++)
                data[at] = design.s_axis_tvalid ? frame[sent + at] : random_bits();
        }
        design.m_axis_tready = !(has_stalls && output_staller.stalls());
        design.clk = 0;
        design.eval();

        if (design.frame_error) fail("frame_error is set", finished);
        if (cycle - last_beat > patience) fail("the design has stopped", finished);
        if (was_stalled && (!design.m_axis_tvalid || memcmp(held, &design.m_axis_tdata, output_beat)))
            fail("the output changed while it was stalled", finished);
        was_stalled = design.m_axis_tvalid && !design.m_axis_tready;
        memcpy(held, &design.m_axis_tdata, output_beat);

        const bool is_sent = design.s_axis_tvalid && design.s_axis_tready;
        if (is_sent) {
            if (!sent) first_cycles[started++ % most_in_flight] = cycle;
            last_beat = cycle;
            sent = (sent + input_beat) % input_frame;
            if (!sent) has_frame = fread(frame, input_frame, 1, stdin);
        }
        if (design.m_axis_tvalid && design.m_axis_tready) {
            if (finished == started) fail("an output came before its input", finished);
            fwrite(held, output_beat, 1, stdout);
            last_beat = cycle;
            received = (received + output_beat) % output_frame;
            if (design.m_axis_tlast != !received) fail("TLAST is misplaced", finished);
            if (!received) {
                const uint64_t cycles[] = {first_cycles[finished++ % most_in_flight], cycle};
                fwrite(cycles, sizeof cycles, 1, stdout);
            }
        }
        design.clk = 1;
        design.eval();
        if (is_sent) design.s_axis_tvalid = 0;
    }
    return fflush(stdout) != 0;
}
