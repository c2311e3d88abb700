/* Starts QEMU's mps2-an386, and measures each adr_step: its instructions by SysTick, and its stack by painting. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "adr_policy.h"

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define CPACR REGISTER(0xE000ED88)
#define SYSTICK_CONTROL REGISTER(0xE000E010)
#define SYSTICK_RELOAD REGISTER(0xE000E014)
#define SYSTICK_VALUE REGISTER(0xE000E018)
#define INSTRUCTIONS_A_TICK 40
#define PAINTED_WORDS 32768
#define PAINT 0xA5C3E187u

extern void _start(void);
int __real_adr_step(adr_state *state, const double *measurement, double *command);

static uint32_t most_ticks, most_words;

static void reset(void)
{
    CPACR |= 0xFu << 20; /* the floating-point unit */
    SYSTICK_RELOAD = 0xFFFFFF;
    SYSTICK_CONTROL = 5;
    _start();
}

__attribute__((section(".vectors"), used)) static void (*const vectors[])(void) = {(void (*)(void))0x20400000, reset};

__attribute__((destructor)) static void report(void)
{
    printf("instructions=%lu stack_bytes=%lu\n", INSTRUCTIONS_A_TICK * most_ticks, 4 * most_words);
}

int __wrap_adr_step(adr_state *state, const double *measurement, double *command)
{
    volatile uint32_t *top;
    __asm__ volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= PAINTED_WORDS; i++) top[-i] = PAINT;

    const uint32_t before = SYSTICK_VALUE;
    const int result = __real_adr_step(state, measurement, command);
    const uint32_t ticks = (before - SYSTICK_VALUE) & 0xFFFFFF;

    uint32_t words = PAINTED_WORDS;
    while (words && *(top - words) == PAINT) words--;
    if (ticks > most_ticks) most_ticks = ticks;
    if (words > most_words) most_words = words;
    return result;
}
