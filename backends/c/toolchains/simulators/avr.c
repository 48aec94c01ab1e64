/* Runs a model under simavr, one instruction at a time, and reads simavr's count of cycles. */
#include <simavr/sim_avr.h>
#include <simavr/sim_core.h>

#include "driver.h"

#define DATA_SPACE 0x800000 /* what the linker adds to addresses in RAM */

static avr_t *avr;
static uint32_t stop; /* where a call returns to: the last word of the chip's flash */

static void start_core(const char *core)
{
    avr = avr_make_mcu_by_name(core);
    if (!avr || avr_init(avr)) fail("simavr does not know the chip ", core);
    stop = avr->flashend - 1;
    memcpy(avr->flash, flash, job.flash_bytes <= avr->flashend ? job.flash_bytes : avr->flashend + 1);
    ram = memcpy(avr->data + (job.ram_start - DATA_SPACE), ram, job.ram_bytes);
}

static void set_pair(int low_register, uint64_t value)
{
    avr->data[low_register] = (uint8_t)value;
    avr->data[low_register + 1] = (uint8_t)(value >> 8);
}

/* simavr 1.6 takes some `adiw` and `sbiw` for instructions of two words, and so skips one word too
 * many when the instruction before them skips. This is true if it has just done that. */
static int skipped_too_far(uint32_t at)
{
    const uint32_t code = flash[at] | flash[at + 1] << 8, next_high_byte = flash[at + 3];
    const int may_skip = (code & 0xfc00) == 0x1000 /* cpse */
        || (code & 0xfc08) == 0xfc00;              /* sbrc and sbrs */
    return may_skip && (next_high_byte & 0xfe) == 0x96 && avr->pc == at + 6;
}

static void call_entry(struct call *call)
{
    avr->data[1] = 0; /* compiled code keeps zero in r1 */
    set_pair(24, job.input);
    set_pair(22, job.output);
    set_pair(R_SPL, job.ram_start + job.ram_bytes - 1);
    _avr_push_addr(avr, stop);
    avr->pc = job.entry;
    while (avr->pc != stop) {
        const avr_cycle_count_t before = avr->cycle;
        const uint32_t at = avr->pc;
        if (at >= job.flash_bytes || avr->state != cpu_Running) fail("the program crashed", "");
        avr->run_cycle_count = 0; /* or simavr would run on until its next timer */
        avr->pc = avr_run_one(avr);
        if (skipped_too_far(at)) {
            avr->pc -= 2;
            avr->cycle--;
        }
        profile[at / 2] += avr->cycle - before;
        call->cycles += avr->cycle - before;
        call->instructions++;
    }
}
