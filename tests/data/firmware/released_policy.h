/* Written by etc-gym export. It is C99, and uses no heap and no library.
 *
 * Name: A shaft's angle and speed, with a torque as the input
 * Problem: 2 state(s), 1 output(s), q = 1; kappa = 3, discount = 0.999, max age = 12; 30 thresholds, 0.5 to 15; a
 *   channel of 1 state(s)
 * Policy: a table of 12 age(s), with the exact cost 1335.348 and the rate 0.20423
 *
 * At each sample, on the sensor:
 *
 *     if (etc_sensor_step(&sensor, y, u, features) && transmit(sensor.estimate) == ACKNOWLEDGED)
 *         etc_sensor_delivered(&sensor);
 *
 * and on the receiver, with NULL where no packet came:
 *
 *     etc_receiver_step(&receiver, packet, u);
 *
 * The filter is the steady one, from the first step. Outputs must stay below about 1.9e+04, or rounding will
 * disturb the filter.
 */
#ifndef ETC_POLICY_H
#define ETC_POLICY_H

#include <stddef.h>
#include <stdint.h>

#define ETC_STATES 2
#define ETC_OUTPUTS 1
#define ETC_INPUTS 1
#define ETC_FEATURES 0
#define ETC_MAX_AGE 12
#define ETC_DOF 1
#define ETC_LEVELS 30
#define ETC_AGES 12
#define ETC_POINTS 1
#define ETC_LOOKS 0
#define ETC_EXCEPTIONS 0
#define ETC_HIDDEN 0

typedef float etc_real;

static const etc_real etc_A[2L * 2L] = {
    1.0f, 0.2f, 0.0f, 0.9f
};
static const etc_real etc_C[1L * 2L] = {
    1.0f, 0.0f
};
static const etc_real etc_gain[2L * 1L] = {
    0.7960665f, 1.6341214f
};
static const etc_real etc_whitener[1L * 1L] = {
    4.515899f
};
static const etc_real etc_x0[2L] = {
    3.0f, 1.0f
};
static const etc_real etc_B[2L * 1L] = {
    0.0f, 0.5f
};
static const etc_real etc_spacing[1L] = {
    0.5f
};
static const uint8_t etc_caps[12L * 1L] = {
    10, 10, 10, 9, 8, 8, 7, 7, 6, 6, 5, 5
};

enum { ETC_SILENT, ETC_DELIVERED, ETC_STILL_DUE };

typedef struct {
    etc_real estimate[ETC_STATES]; /* The packet to send. */
    etc_real statistic;
    uint32_t age;
    uint32_t level;
    uint32_t point;
    uint32_t outcome; /* Of the last step. */
} etc_sensor;

typedef struct {
    etc_real estimate[ETC_STATES];
} etc_receiver;

static inline etc_real etc_dot(const etc_real *matrix, size_t row, const etc_real *vector, size_t size)
{
    etc_real sum = 0;
    for (size_t i = 0; i < size; i++)
        sum += matrix[row * size + i] * vector[i];
    return sum;
}

static inline void etc_copy(etc_real *to, const etc_real *from)
{
    for (size_t i = 0; i < ETC_STATES; i++)
        to[i] = from[i];
}

/* NaN and the infinities give NaN when subtracted from themselves, unless the compiler is told -ffast-math. */
static inline int etc_is_finite(const etc_real *y)
{
    for (size_t i = 0; i < ETC_OUTPUTS; i++)
        if (!(y[i] - y[i] <= 0))
            return 0;
    return 1;
}

static inline void etc_predict(etc_real *estimate, const etc_real *u)
{
    etc_real next[ETC_STATES];
    for (size_t i = 0; i < ETC_STATES; i++) {
        next[i] = etc_dot(etc_A, i, estimate, ETC_STATES);
#if ETC_INPUTS
        if (u)
            next[i] += etc_dot(etc_B, i, u, ETC_INPUTS);
#endif
    }
    (void)u;
    etc_copy(estimate, next);
}

/* Of the sets of features that the link can show, the nearest. */
static inline uint32_t etc_look(const etc_real *features)
{
    uint32_t best = 0;
#if ETC_LOOKS
    etc_real least = 0;
    for (uint32_t look = 0; look < ETC_LOOKS; look++) {
        etc_real distance = 0;
        for (size_t i = 0; i < ETC_FEATURES; i++) {
            etc_real difference = features[i] - etc_looks[look * ETC_FEATURES + i];
            distance += difference < 0 ? -difference : difference;
        }
        if (look == 0 || distance < least) {
            least = distance;
            best = look;
        }
    }
#endif
    (void)features;
    return best;
}

/* The policy. Within a silence the threshold never rises. */
static inline etc_real etc_threshold(etc_sensor *sensor)
{
    uint32_t cell = (sensor->age < ETC_AGES ? sensor->age : ETC_AGES - 1u) * ETC_POINTS + sensor->point;
#if ETC_LEVELS
    uint32_t ceiling = sensor->age ? sensor->level : ETC_LEVELS - 1u;
    sensor->level = etc_caps[cell] < ceiling ? etc_caps[cell] : ceiling;
#if ETC_EXCEPTIONS
    uint32_t key = cell * ETC_LEVELS + ceiling, low = 0, high = ETC_EXCEPTIONS - 1u;
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (etc_exception_keys[middle] < key)
            low = middle + 1;
        else
            high = middle;
    }
    if (etc_exception_keys[low] == key)
        sensor->level = etc_exception_levels[low];
#endif
    return (etc_real)(sensor->level + 1) * etc_spacing[0];
#else
    return etc_thresholds[cell];
#endif
}

/* Both ends start as if a packet had just arrived. */
static inline void etc_sensor_init(etc_sensor *sensor)
{
    etc_copy(sensor->estimate, etc_x0);
    sensor->statistic = 0;
    sensor->age = sensor->level = 0;
    sensor->point = ETC_HIDDEN ? ETC_POINTS : 0;
    sensor->outcome = ETC_DELIVERED;
}

/* Takes the outputs y, the inputs u applied since the last sample, and the link's features as they are now. With y
 * NULL, or NaN or infinite in any output, the filter only predicts. u may be NULL for none, and features where the
 * link has none. Returns 1 if a packet is due. It stays due, with the newest estimate, until etc_sensor_delivered is
 * called. */
static inline int etc_sensor_step(etc_sensor *sensor, const etc_real *y, const etc_real *u,
    const etc_real *features)
{
#if ETC_HIDDEN
    uint32_t row = sensor->point * 3 + sensor->outcome;
    sensor->point = etc_successors[row * (ETC_LOOKS ? ETC_LOOKS : 1) + etc_look(features)];
#else
    sensor->point = etc_look(features);
#endif
    etc_real threshold = etc_threshold(sensor);
    etc_predict(sensor->estimate, u);
    if (y && etc_is_finite(y)) {
        etc_real surprise[ETC_OUTPUTS];
        for (size_t i = 0; i < ETC_OUTPUTS; i++)
            surprise[i] = y[i] - etc_dot(etc_C, i, sensor->estimate, ETC_STATES);
        for (size_t i = 0; i < ETC_STATES; i++)
            sensor->estimate[i] += etc_dot(etc_gain, i, surprise, ETC_OUTPUTS);
        for (size_t i = 0; i < ETC_DOF; i++) {
            etc_real white = etc_dot(etc_whitener, i, surprise, ETC_OUTPUTS);
            sensor->statistic += white * white;
        }
    }
    if (sensor->outcome != ETC_STILL_DUE && sensor->age < ETC_MAX_AGE && threshold > 0
        && sensor->statistic <= threshold) {
        sensor->age++;
        sensor->outcome = ETC_SILENT;
        return 0;
    }
    sensor->statistic = 0;
    sensor->age = 0;
    sensor->outcome = ETC_STILL_DUE;
    return 1;
}

/* Call this before the next step, if the packet was acknowledged. */
static inline void etc_sensor_delivered(etc_sensor *sensor)
{
    if (sensor->outcome == ETC_STILL_DUE)
        sensor->outcome = ETC_DELIVERED;
}

static inline void etc_receiver_init(etc_receiver *receiver)
{
    etc_copy(receiver->estimate, etc_x0);
}

/* Takes the packet that came in this step, or NULL, and the same u as the sensor. */
static inline void etc_receiver_step(etc_receiver *receiver, const etc_real *packet, const etc_real *u)
{
    if (packet)
        etc_copy(receiver->estimate, packet);
    else
        etc_predict(receiver->estimate, u);
}

#endif
