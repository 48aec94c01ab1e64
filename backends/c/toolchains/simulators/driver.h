/* What the simulators' drivers share. A driver is a program that runs on this machine and calls a
 * linked model on a simulated core. driver.py builds it, writes its files and reads its results.
 *
 * It reads job.bin, flash.bin, ram.bin and samples.bin. It writes a `struct call` and the output
 * of each sample to results.bin, and the cycles spent at each halfword of flash to profile.bin. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* Addresses are the simulated core's. The fields are in the order that driver.py writes them. */
static struct {
    uint64_t flash_start, flash_bytes, ram_start, ram_bytes, entry;
    uint64_t input, input_bytes, output, output_bytes, stack_limit, flash_waits, paint;
} job;

struct call {
    uint64_t instructions, cycles, stack_bytes;
};

static uint8_t *flash, *ram; /* the memories from flash_start and ram_start on */
static uint64_t *profile;

/* Each driver defines these two. The first makes the core, and may move `ram` into it. The second
 * calls the entry with the input's and the output's address, and the stack at the end of RAM. */
static void start_core(const char *core);
static void call_entry(struct call *call);

static void fail(const char *what, const char *detail)
{
    fprintf(stderr, "%s%s\n", what, detail);
    exit(1);
}

static FILE *open_file(const char *name, const char *mode)
{
    FILE *file = fopen(name, mode);
    if (!file) fail("cannot open ", name);
    return file;
}

static void *allocate(size_t bytes)
{
    void *memory = calloc(bytes, 1);
    if (!memory) fail("out of memory", "");
    return memory;
}

static void load(const char *name, void *memory, size_t bytes)
{
    FILE *file = open_file(name, "rb");
    if (fread(memory, 1, bytes, file) != bytes) fail("cannot read ", name);
    fclose(file);
}

int main(int argc, char **argv)
{
    if (argc != 2) fail("usage: driver CORE", "");
    load("job.bin", &job, sizeof job);
    load("flash.bin", flash = (uint8_t *)allocate(job.flash_bytes), job.flash_bytes);
    load("ram.bin", ram = (uint8_t *)allocate(job.ram_bytes), job.ram_bytes);
    profile = (uint64_t *)allocate(job.flash_bytes / 2 * sizeof *profile);
    start_core(argv[1]);

    uint8_t *const input = ram + (job.input - job.ram_start);
    uint8_t *const output = ram + (job.output - job.ram_start);
    uint8_t *const end = ram + job.ram_bytes;
    FILE *samples = open_file("samples.bin", "rb"), *results = open_file("results.bin", "wb");
    while (fread(input, 1, job.input_bytes, samples) == job.input_bytes) {
        struct call call = {0, 0, 0};
        memset(output, (int)job.paint, end - output);
        call_entry(&call);
        const uint8_t *deepest = ram + (job.stack_limit - job.ram_start);
        while (deepest != end && *deepest == job.paint) deepest++;
        call.stack_bytes = end - deepest;
        fwrite(&call, sizeof call, 1, results);
        fwrite(output, 1, job.output_bytes, results);
    }
    FILE *places = open_file("profile.bin", "wb");
    fwrite(profile, sizeof *profile, job.flash_bytes / 2, places);
    if (ferror(results) || ferror(places) || fclose(results) || fclose(places)) {
        fail("cannot write the results", "");
    }
    return 0;
}
