/* A program written for tests/data/firmware/released_policy.h. It must compile and behave alike with every later
 * header, so never change it. It prints whether a packet was due, and the two estimates, at each step. */
#include <stdio.h>
#include <string.h>

#include "etc_policy.h"

static etc_sensor sensor;
static etc_receiver receiver;

static etc_real noise(void)
{
    static uint32_t seed = 1;
    seed = seed * 1664525u + 1013904223u;
    return (etc_real)(seed >> 24) / 256 - 0.5f;
}

int main(void)
{
    const etc_real turn = 6.25f;
    etc_real x[ETC_STATES] = {etc_x0[0], etc_x0[1]};
    etc_sensor_init(&sensor);
    etc_receiver_init(&receiver);
    for (int step = 0; step < 400; step++) {
        etc_real u[ETC_INPUTS] = {step % 100 < 50 ? 0.0f : 1.0f}, y[ETC_OUTPUTS], packet[ETC_STATES];
        x[0] = etc_A[0] * x[0] + etc_A[1] * x[1] + etc_B[0] * u[0];
        x[1] = etc_A[2] * x[0] + etc_A[3] * x[1] + etc_B[1] * u[0] + 2 * noise();
        y[0] = etc_C[0] * x[0] + etc_C[1] * x[1] + noise() / 2;

        const etc_real *input = step % 100 < 50 ? NULL : u;
        int due = etc_sensor_step(&sensor, step % 37 == 36 ? NULL : y, input, NULL);
        int arrives = due && step % 5;
        if (arrives) {
            memcpy(packet, sensor.estimate, sizeof sensor.estimate);
            etc_sensor_delivered(&sensor);
        }
        etc_receiver_step(&receiver, arrives ? packet : NULL, input);

        if (x[0] > turn) { /* The angle's origin moves at both ends. */
            x[0] -= turn;
            sensor.estimate[0] -= turn;
            receiver.estimate[0] -= turn;
        }
        printf("%d %d %d", due, (int)sizeof sensor.estimate, ETC_MAX_AGE + ETC_FEATURES);
        for (int i = 0; i < ETC_STATES; i++)
            printf(" %f %f", (double)sensor.estimate[i], (double)receiver.estimate[i]);
        printf("\n");
    }
    return 0;
}
