"""The simulators, one file each, by the names that toolchains and `--core` give them."""

from tablenet_ir.backends.c.toolchains.simulators.avr import Simavr
from tablenet_ir.backends.c.toolchains.simulators.cortex_m0 import Unicorn
from tablenet_ir.backends.c.toolchains.simulators.interface import Simulator
from tablenet_ir.backends.c.toolchains.simulators.msp430 import Mspdebug
from tablenet_ir.backends.c.toolchains.simulators.riscv import Qemu
from tablenet_ir.backends.c.toolchains.simulators.riscv_rtl import PicoRV32, VexRiscv

SIMULATORS: dict[str, Simulator] = {
    "qemu": Qemu(),
    "unicorn": Unicorn(),
    "simavr": Simavr(),
    "mspdebug": Mspdebug(),
}
# The cores that can count cycles for a target whose simulator is QEMU.
RV32_CORES: dict[str, Simulator] = {"picorv32": PicoRV32(), "vexriscv": VexRiscv()}
