/* A small chip's memory, at addresses that QEMU's virt board has. */
ENTRY(_start)

MEMORY {
    FLASH (rx) : ORIGIN = 0x80000000, LENGTH = 32K
    RAM (rw) : ORIGIN = 0x80100000, LENGTH = 8K
}

SECTIONS {
    .text : { KEEP(*(.init)) *(.text .text.*) } > FLASH
    .rodata : { *(.rodata .rodata.* .srodata .srodata.*) } > FLASH
    .data : { *(.data .data.* .sdata .sdata.*) } > RAM
    .bss : ALIGN(4) {
        bss_start = .;
        *(.bss .bss.* .sbss .sbss.*)
        bss_end = ALIGN(4);
    } > RAM
    .stack (NOLOAD) : ALIGN(16) { . += 512; stack_top = .; } > RAM
}

ASSERT(SIZEOF(.data) == 0, "start.S does not copy initial values to RAM")
