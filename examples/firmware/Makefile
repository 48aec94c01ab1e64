# From the bundled ONNX model to a bare-metal RV32EC image. `make run` starts it under QEMU.
BUILD ?= build
CROSS ?= riscv64-unknown-elf-
TABLENET ?= tablenet
PYTHON ?= python3
FASHION := ../fashion

CFLAGS := -march=rv32ec -mabi=ilp32e -Os -std=c99 -ffreestanding -Wall -Wextra -pedantic

.PHONY: run clean

# No C library and no libgcc: the link would fail if anything multiplied, divided or used floats.
$(BUILD)/firmware.elf: start.S main.c $(BUILD)/net.c $(BUILD)/images.h link.ld
	$(CROSS)gcc $(CFLAGS) -I$(BUILD) -nostdlib -T link.ld -Wl,--print-memory-usage \
		start.S main.c $(BUILD)/net.c -o $@

$(BUILD)/net.lut: $(FASHION)/fashion_tiny.onnx
	mkdir -p $(BUILD)
	$(TABLENET) compile $< --calib $(FASHION)/calibration.npz --target rv32ec --bits 5 --budget 20KiB -o $@

$(BUILD)/net.c: $(BUILD)/net.lut
	$(TABLENET) emit $< --backend c --target rv32ec -o $(BUILD)

$(BUILD)/images.h: images.py $(FASHION)/test.npz
	mkdir -p $(BUILD)
	$(PYTHON) $^ $@

run: $(BUILD)/firmware.elf
	qemu-system-riscv32 -M virt -bios none -display none -monitor none -nic none -serial stdio -kernel $<

clean:
	rm -rf $(BUILD)
