/* Runs the firmware argv[1] on an ATmega328P under simavr. The standard input goes to its serial
 * port, and what it prints goes to the standard output, until it has printed argv[2] lines. */
#include <simavr/avr_uart.h>
#include <simavr/sim_avr.h>
#include <simavr/sim_elf.h>
#include <stdio.h>
#include <stdlib.h>

#define CYCLES_PER_BYTE 8000 /* slow enough that no byte is lost during a run of the model */
#define MOST_CYCLES 100000000

static int lines;

static void on_output(avr_irq_t *irq, uint32_t byte, void *context)
{
    putchar((int)byte);
    lines += byte == '\n';
}

int main(int argc, char **argv)
{
    static elf_firmware_t firmware;
    uint32_t no_flags = 0;
    avr_t *avr = avr_make_mcu_by_name("atmega328p");
    if (argc != 3 || !avr || avr_init(avr) || elf_read_firmware(argv[1], &firmware)) return 1;
    firmware.frequency = 16000000;
    avr_load_firmware(avr, &firmware);
    avr_ioctl(avr, AVR_IOCTL_UART_SET_FLAGS('0'), &no_flags);
    avr_irq_t *uart = avr_io_getirq(avr, AVR_IOCTL_UART_GETIRQ('0'), 0);
    avr_irq_register_notify(uart + UART_IRQ_OUTPUT, on_output, NULL);
    for (avr_cycle_count_t next = 0; lines < atoi(argv[2]) && avr->cycle < MOST_CYCLES;) {
        if (avr_run(avr) != cpu_Running) return 1;
        if (lines && avr->cycle >= next) {
            const int byte = getchar();
            if (byte != EOF) avr_raise_irq(uart + UART_IRQ_INPUT, (uint32_t)byte);
            next = avr->cycle + CYCLES_PER_BYTE;
        }
    }
    return 0;
}
