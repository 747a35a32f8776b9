/* Runs a header's two ends on made-up samples, on an AVR or on the host, and prints what they did. Its only variables
 * are the two structs, and it has no text of its own, so any other RAM that it takes is the header's. */
#include "etc_policy.h"

#ifdef __AVR__
#include <avr/interrupt.h>
#include <avr/sleep.h>

static void put(char letter)
{
    UCSR0B = 1 << TXEN0;
    loop_until_bit_is_set(UCSR0A, UDRE0);
    UDR0 = (uint8_t)letter;
}

/* The simulator stops when the processor sleeps with its interrupts off. */
static void stop(void)
{
    cli();
    sleep_mode();
}
#else
#include <stdio.h>

static void put(char letter)
{
    putchar(letter);
}

static void stop(void)
{
}
#endif

etc_sensor sensor;
etc_receiver receiver;

/* As a line of the form <0000002a>. */
static void show(uint32_t value)
{
    put('<');
    for (int shift = 28; shift >= 0; shift -= 4) {
        int digit = (int)(value >> shift & 15);
        put((char)(digit < 10 ? '0' + digit : 'a' + digit - 10));
    }
    put('>');
    put('\n');
}

int main(void)
{
    uint32_t seed = 1, packets = 0, history = 0;
    etc_sensor_init(&sensor);
    etc_receiver_init(&receiver);
    for (int step = 0; step < 500; step++) {
        etc_real y[ETC_OUTPUTS], u[ETC_INPUTS + 1], features[ETC_FEATURES + 1];
        seed = seed * 1664525u + 1013904223u;
        for (int i = 0; i < ETC_OUTPUTS; i++)
            y[i] = ((etc_real)(seed >> 24) / 128 - 1) * (etc_real)NOISE;
        for (int i = 0; i <= ETC_INPUTS; i++)
            u[i] = (etc_real)INPUT;
        for (int i = 0; i <= ETC_FEATURES; i++)
            features[i] = (etc_real)(step / 16 >> i & 1);

        int due = etc_sensor_step(&sensor, y, u, features);
        int arrives = due && (seed >> 16 & 3);
        if (arrives)
            etc_sensor_delivered(&sensor);
        etc_receiver_step(&receiver, arrives ? sensor.estimate : NULL, u);
        packets += (uint32_t)due;
        history = history * 31 + (uint32_t)due;
    }
    show(sizeof sensor);
    show(sizeof receiver);
    show(packets);
    show(history);
    for (int i = 0; i < ETC_STATES; i++) {
        union {
            etc_real value;
            uint32_t bits;
        } estimate = {receiver.estimate[i]};
        show(estimate.bits);
    }
    stop();
    return 0;
}
