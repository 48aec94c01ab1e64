/* Runs a model under Unicorn and adds up the cycles that Arm's manuals give for each instruction
 * of the Cortex-M0+ or the Cortex-M0, with the one-cycle multiplier.
 *
 * Flash wait states are charged for each read of data from flash and for each jump. Instructions in
 * sequence are taken to be prefetched in time. */
#include <unicorn/unicorn.h>

#include "driver.h"

/* The cost of a straight run of instructions, apart from a jump at its end. */
struct block {
    uint32_t bytes, instructions, cycles;
};

static uc_engine *engine;
static struct block *blocks; /* by the halfword at which they start */
static struct call *counts;
static uint64_t jump_cycles, next_address, *current_place;

static void check(uc_err error)
{
    if (error) fail("the program stopped: ", uc_strerror(error));
}

/* `code` is the instruction's first halfword. */
static uint32_t instruction_cycles(uint32_t code)
{
    if (code >= 0xe800) return 2; /* BL, the only 32-bit instruction that compiled C has */
    if (code >= 0x4800 && code < 0xa000) return 2; /* a load or a store */
    if ((code & 0xf000) == 0xc000) return 1 + __builtin_popcount(code & 0xff);  /* LDM, STM */
    if ((code & 0xff00) == 0xbd00) return 2 + __builtin_popcount(code & 0x1ff); /* POP with PC */
    if ((code & 0xf600) == 0xb400) return 1 + __builtin_popcount(code & 0x1ff); /* PUSH, POP */
    return 1;
}

static void spend(uint64_t cycles)
{
    counts->cycles += cycles;
    *current_place += cycles;
}

static void on_block(uc_engine *unused, uint64_t address, uint32_t bytes, void *context)
{
    const uint64_t offset = address - job.flash_start;
    if (offset >= job.flash_bytes) fail("the program jumped out of the flash", "");
    struct block *block = &blocks[offset / 2];
    if (block->bytes != bytes) {
        *block = (struct block){bytes, 0, 0};
        for (uint64_t at = offset; at < offset + bytes;) {
            const uint32_t code = flash[at] | flash[at + 1] << 8;
            block->instructions++;
            block->cycles += instruction_cycles(code);
            at += code >= 0xe800 ? 4 : 2;
        }
    }
    if (address != next_address) spend(jump_cycles);
    current_place = &profile[offset / 2];
    spend(block->cycles);
    counts->instructions += block->instructions;
    next_address = address + bytes;
}

static void on_flash_read(uc_engine *unused, uc_mem_type type, uint64_t address, int bytes,
    int64_t value, void *context)
{
    spend(job.flash_waits);
}

static void start_core(const char *core)
{
    uc_hook hook;
    /* The M0 has one more stage than the M0+, which every jump has to fill. */
    jump_cycles = (strcmp(core, "Cortex-M0") == 0 ? 2 : 1) + job.flash_waits;
    blocks = allocate(job.flash_bytes / 2 * sizeof *blocks);
    check(uc_open(UC_ARCH_ARM, UC_MODE_THUMB, &engine));
    check(uc_ctl_set_cpu_model(engine, UC_CPU_ARM_CORTEX_M0));
    check(uc_mem_map_ptr(engine, job.flash_start, job.flash_bytes, UC_PROT_READ | UC_PROT_EXEC, flash));
    check(uc_mem_map_ptr(engine, job.ram_start, job.ram_bytes, UC_PROT_READ | UC_PROT_WRITE, ram));
    check(uc_hook_add(engine, &hook, UC_HOOK_BLOCK, on_block, NULL, 1, 0));
    if (job.flash_waits) {
        const uint64_t last = job.flash_start + job.flash_bytes - 1;
        check(uc_hook_add(engine, &hook, UC_HOOK_MEM_READ, on_flash_read, NULL, job.flash_start, last));
    }
}

static void set_register(int name, uint32_t value)
{
    check(uc_reg_write(engine, name, &value));
}

static void call_entry(struct call *call)
{
    const uint64_t stop = job.flash_start + job.flash_bytes - 4;
    counts = call;
    next_address = job.entry;
    set_register(UC_ARM_REG_R0, job.input);
    set_register(UC_ARM_REG_R1, job.output);
    set_register(UC_ARM_REG_SP, job.ram_start + job.ram_bytes);
    set_register(UC_ARM_REG_LR, stop | 1);
    check(uc_emu_start(engine, job.entry | 1, stop, 0, 0));
    spend(jump_cycles); /* the return */
}
