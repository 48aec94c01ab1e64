"""The generated C under sanitizers, beside C++, and where int has 16 bits."""

import re

import numpy as np
import pytest
from c.networks import layer
from c.toolchains import STRICT, run

from support import require_tools
from support.programs import random_inputs, random_program
from tablenet_ir.backends.c import emit
from tablenet_ir.backends.c.code.syntax import initializer
from tablenet_ir.backends.c.output.sources import Sources
from tablenet_ir.backends.c.toolchains.bench import reference_codes

# Buffers come from malloc, so that the sanitizer guards both of their ends.
FILTER = """
#include <stdio.h>
#include <stdlib.h>
#include "net.h"
int main(void)
{
    net_input_t *in = malloc(NET_INPUT_SIZE * sizeof *in);
    net_output_t *out = malloc(NET_OUTPUT_SIZE * sizeof *out);
    float *x = calloc(NET_INPUT_FLOATS, sizeof *x), *y = malloc(NET_OUTPUT_FLOATS * sizeof *y);
    while (fread(in, sizeof *in, NET_INPUT_SIZE, stdin) == NET_INPUT_SIZE) {
        net_run(in, out);
        net_dequantize_output(out, y);
        fwrite(out, sizeof *out, NET_OUTPUT_SIZE, stdout);
    }
    x[0] = strtof("nan", 0);
    net_quantize_input(x, in);
    free(in), free(out), free(x), free(y);
    return 0;
}
"""


@pytest.mark.parametrize("seed", range(100, 116))
def test_any_input_bytes_are_safe_under_the_sanitizers(seed, tmp_path):
    require_tools("gcc")
    module = random_program(seed)
    emit(module, tmp_path, target=("rv32i", "rv32ec")[seed % 2])
    (tmp_path / "main.c").write_text(FILTER)
    sanitize = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    run("gcc", *STRICT, *sanitize, "main.c", "net.c", "net_float.c", folder=tmp_path)
    codes, expected = reference_codes(Sources(module), random_inputs(module))
    noise = np.random.default_rng(seed).bytes(codes.nbytes) + b"\xff" * codes[0].nbytes
    given = codes.tobytes() + noise
    got = run("env", "ASAN_OPTIONS=detect_leaks=0", "./a.out", folder=tmp_path, given=given)
    assert got.startswith(expected.tobytes())
    assert len(got) == (2 * len(codes) + 1) * expected[0].nbytes


def test_two_models_link_into_one_cpp_program(tmp_path):
    require_tools("gcc", "g++")
    lines, checks = [], []
    for name, planes in (("first", 1), ("second", 4)):
        module, x, _ = layer((40,), 48, bits=4, planes=planes, entry="i8")
        emit(module, tmp_path, name)
        codes, expected = reference_codes(Sources(module), [x])
        lines += [
            f'#include "{name}.h"',
            f"const {name}_input_t {name}_in[] = {{{initializer(codes[0])}}};",
            f"const {name}_output_t {name}_want[] = {{{initializer(expected[0])}}};",
            f"{name}_output_t {name}_out[{name.upper()}_OUTPUT_SIZE];",
        ]
        checks += [
            f"{name}_run({name}_in, {name}_out);",
            f"if (std::memcmp({name}_out, {name}_want, sizeof {name}_want)) return 1;",
        ]
    main = ["#include <cstring>", *lines, "int main() {", *checks, "}"]
    (tmp_path / "main.cpp").write_text("\n".join(main))
    stems = ["first", "first_float", "second", "second_float"]
    run("gcc", *STRICT, "-O2", "-c", *(f"{stem}.c" for stem in stems), folder=tmp_path)
    run("g++", *STRICT[1:], "main.cpp", *(f"{stem}.o" for stem in stems), folder=tmp_path)
    assert run("./a.out", folder=tmp_path) == b""


AVR_MAIN = """
#include <avr/interrupt.h>
#include <avr/io.h>
#include <avr/sleep.h>
#include <string.h>
#include "net.h"
static const net_input_t in[] = {%s};
static const net_output_t want[] = {%s};
static net_output_t out[NET_OUTPUT_SIZE];
static void put(char c) { while (!(UCSR0A & 1 << UDRE0)) {} UDR0 = c; }
int main(void)
{
    UCSR0B = 1 << TXEN0;
    for (int n = 0; n < %d; n++) {
        net_run(in + n * NET_INPUT_SIZE, out);
        put(memcmp(out, want + n * NET_OUTPUT_SIZE, sizeof out) ? '-' : '+');
    }
    put('\\n');
    cli();
    sleep_mode();
}
"""


def small_programs(count, most_bytes=13_000):
    """Programs that fit an ATmega1284 with their samples, since AVR keeps constants in RAM."""
    for seed in range(200, 2000):
        module = random_program(seed, moves=4)
        sources = Sources(module)
        codes, expected = reference_codes(sources, random_inputs(module, 6))
        size = sources.constant_bytes + sources.arena.size + codes.nbytes + 2 * expected.nbytes
        if size < most_bytes:
            yield module, codes, expected
            if (count := count - 1) == 0:
                return


def test_results_are_right_where_int_has_16_bits(tmp_path):
    require_tools("avr-gcc", "simavr")
    for number, (module, codes, expected) in enumerate(small_programs(20)):
        emit(module, tmp_path, target=("rv32i", "rv32ec")[number % 2])
        arrays = (initializer(codes.ravel()), initializer(expected.ravel()), len(codes))
        (tmp_path / "main.c").write_text(AVR_MAIN % arrays)
        files = ["main.c", "net.c", "net_float.c"]
        run("avr-gcc", *STRICT, "-Os", "-mmcu=atmega1284p", *files, folder=tmp_path)
        printed = run("simavr", "-m", "atmega1284p", "-f", "8000000", "a.out", folder=tmp_path)
        assert re.search(rb"[+-]{6}", printed)[0] == b"++++++", number
