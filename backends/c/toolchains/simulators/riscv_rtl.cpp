// Runs a model on PicoRV32 or VexRiscv, as Verilator compiles them, and serves their memory buses.
//
// Memory is as quick as synchronous RAM can be, and a burst gives a word on every clock. Each word
// from flash, whether code or data, waits `flash_waits` clocks more. The core is reset for every
// call, so its caches start empty.
#include <vector>

#include "Core.h"
#include "driver.h"

// The boot code at address 0 writes to these before and after its call. VexRiscv caches neither.
static const uint32_t STARTED = 0x80000000u, FINISHED = STARTED + 4;
static const int RESET_CLOCKS = 8;
#ifdef PICORV32
static const uint64_t LATENCY = 0; // it announces each address a clock before the request
#else
static const uint64_t LATENCY = 1;
#endif

static std::vector<uint32_t> boot;
static uint64_t clocks, started_at, finished_at;

static void load_register(uint32_t number, uint32_t value)
{
    boot.push_back(((value + 0x800) & 0xfffff000u) | number << 7 | 0x37); // lui
    boot.push_back(value << 20 | number << 15 | number << 7 | 0x13);      // addi
}

static void start_core(const char *)
{
    const uint32_t sp = 2, t0 = 5, s0 = 8, a0 = 10, a1 = 11;
    load_register(sp, job.ram_start + job.ram_bytes);
    load_register(a0, job.input);
    load_register(a1, job.output);
    load_register(t0, job.entry);
    load_register(s0, STARTED);
    boot.push_back(0x00042023); // sw zero, 0(s0)
    boot.push_back(0x000280e7); // jalr t0
    boot.push_back(0x00042223); // sw zero, 4(s0)
    boot.resize(64, 0x0000006f); // j .
}

static bool in_flash(uint32_t address)
{
    return address - job.flash_start < job.flash_bytes;
}

// Reads a word, after writing those of its bytes that `strobes` selects.
static uint32_t access_word(uint32_t address, uint32_t strobes, uint32_t word)
{
    if (address - job.ram_start < job.ram_bytes) {
        uint8_t *place = ram + (address - job.ram_start);
        for (int byte = 0; byte < 4; byte++) {
            if (strobes >> byte & 1) place[byte] = (uint8_t)(word >> 8 * byte);
        }
        memcpy(&word, place, 4);
    } else if (strobes && (address == STARTED || address == FINISHED)) {
        // A trap on VexRiscv jumps to address 0, and so starts the call again.
        if (address == STARTED && started_at) fail("the core stopped at a trap", "");
        (address == STARTED ? started_at : finished_at) = clocks;
    } else if (!strobes && in_flash(address)) {
        memcpy(&word, flash + (address - job.flash_start), 4);
    } else if (!strobes && address / 4 < boot.size()) {
        word = boot[address / 4];
    } else {
        fail("the program used an address outside its memories", "");
    }
    return word;
}

// One bus. `serve` is called once a clock and says whether the request is answered on that clock.
struct Bus {
    uint64_t waited = 0;

    bool serve(bool is_requested, uint32_t address, bool burst_goes_on)
    {
        if (!is_requested) {
            waited = 0;
            return false;
        }
        if (waited++ < LATENCY + (in_flash(address) ? job.flash_waits : 0)) return false;
        waited = burst_goes_on;
        return true;
    }
};

#ifdef PICORV32
static void drive(Core &core, Bus *buses, bool is_reset)
{
    core.resetn = !is_reset;
    if (core.trap && !is_reset) fail("the core stopped at a trap", "");
    core.mem_ready = buses[0].serve(core.mem_valid && !is_reset, core.mem_addr, false);
    if (core.mem_ready) core.mem_rdata = access_word(core.mem_addr, core.mem_wstrb, core.mem_wdata);
}
#else
static void drive(Core &core, Bus *buses, bool is_reset)
{
    const int BURST_GOES_ON = 2; // Wishbone's cycle type for all but the last word of a burst
    core.reset = is_reset;
    uint32_t address = core.iBusWishbone_ADR << 2;
    core.iBusWishbone_ACK = buses[0].serve(
        core.iBusWishbone_STB && !is_reset, address, core.iBusWishbone_CTI == BURST_GOES_ON);
    if (core.iBusWishbone_ACK) core.iBusWishbone_DAT_MISO = access_word(address, 0, 0);
    address = core.dBusWishbone_ADR << 2;
    core.dBusWishbone_ACK = buses[1].serve(
        core.dBusWishbone_STB && !is_reset, address, core.dBusWishbone_CTI == BURST_GOES_ON);
    if (core.dBusWishbone_ACK) {
        const uint32_t strobes = core.dBusWishbone_WE ? core.dBusWishbone_SEL : 0;
        core.dBusWishbone_DAT_MISO = access_word(address, strobes, core.dBusWishbone_DAT_MOSI);
    }
}
#endif

static void call_entry(struct call *call)
{
    Core core;
    Bus buses[2];
    started_at = finished_at = 0;
    for (clocks = 0; !finished_at; clocks++) {
        drive(core, buses, clocks < RESET_CLOCKS);
        core.clk = 0;
        core.eval();
        core.clk = 1;
        core.eval();
    }
    call->cycles = finished_at - started_at;
}
