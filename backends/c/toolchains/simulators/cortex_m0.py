"""The Cortex-M0+ and Cortex-M0, under Unicorn. Cycles are modelled, as `cortex_m0.c` explains."""

from __future__ import annotations

from tablenet_ir.backends.c.toolchains.image import Layout
from tablenet_ir.backends.c.toolchains.simulators.driver import (
    Driver,
    missing_programs,
    package_folder,
)
from tablenet_ir.backends.c.toolchains.simulators.interface import Calls, Job, Simulator
from tablenet_ir.support.arrays import Array
from tablenet_ir.support.errors import TableNetError
from tablenet_ir.targets import Target


class Unicorn(Simulator):
    speed = 20_000_000
    has_flash_waits = True
    packages = ("gcc", "libc6-dev")
    python_packages = ("unicorn",)

    def core(self, target: Target) -> str:
        assert target.toolchain is not None
        return "Cortex-M0" if "-mcpu=cortex-m0" in target.toolchain.flags else "Cortex-M0+"

    def layout(self, target: Target) -> Layout:
        return Layout(flash=0x0800_0000, ram=0x2000_0000)

    def missing(self) -> list[str]:
        return missing_programs("cc") + ([] if package_folder("unicorn") else ["unicorn"])

    def run(self, job: Job, inputs: Array) -> Calls:
        package = package_folder("unicorn")
        assert package is not None
        shared = [path for path in (package / "lib").glob("libunicorn.*") if path.suffix != ".a"]
        if not shared:
            raise TableNetError(f"{package} has no libunicorn; install unicorn 2 with pip")
        command = ["cc", "-O2", f"-I{package / 'include'}", "cortex_m0.c", str(shared[0])]
        command += [f"-Wl,-rpath,{package / 'lib'}", "-o", "driver"]
        driver = Driver("cortex_m0.c", tuple(command), (shared[0],))
        return driver.run(self.core(job.target), job, inputs)
