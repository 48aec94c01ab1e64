; The routines that Clang calls for 32-bit shifts on the MSP430, and does not ship. A firmware build
; gets them from its own compiler's library. Each shifts r13:r12 by r14 bits, one bit a turn.

.macro shift name, first, second, third
        .section .text.\name, "ax", @progbits
        .global \name
        .type \name, @function
1:      \first
        \second
        \third
\name:  dec.b r14
        jge 1b
        ret
        .size \name, . - \name
.endm

        shift __mspabi_slll, "rla r12", "rlc r13"
        shift __mspabi_sral, "rra r13", "rrc r12"
        shift __mspabi_srll, "clrc", "rrc r13", "rrc r12"
