/* Written by etc-gym export. It is C99, and uses no heap and no library.
 *
$about
 *
 * At each sample, on the sensor:
 *
 *     if (${p}_sensor_step(&sensor, y, u, features) && transmit(sensor.estimate) == ACKNOWLEDGED)
 *         ${p}_sensor_delivered(&sensor);
 *
 * and on the receiver, with NULL where no packet came:
 *
 *     ${p}_receiver_step(&receiver, packet, u);
 *
 * The filter is the steady one, from the first step. Outputs must stay below about $largest, or rounding will
 * disturb the filter.
 */
#ifndef ${P}_POLICY_H
#define ${P}_POLICY_H

#include <stddef.h>
#include <stdint.h>

$sizes

typedef $real ${p}_real;

$tables

enum { ${P}_SILENT, ${P}_DELIVERED, ${P}_STILL_DUE };

typedef struct {
    ${p}_real estimate[${P}_STATES]; /* The packet to send. */
    ${p}_real statistic;
    uint32_t age;
    uint32_t level;
    uint32_t point;
    uint32_t outcome; /* Of the last step. */
} ${p}_sensor;

typedef struct {
    ${p}_real estimate[${P}_STATES];
} ${p}_receiver;

static inline ${p}_real ${p}_dot(const ${p}_real *matrix, size_t row, const ${p}_real *vector, size_t size)
{
    ${p}_real sum = 0;
    for (size_t i = 0; i < size; i++)
        sum += matrix[row * size + i] * vector[i];
    return sum;
}

static inline void ${p}_copy(${p}_real *to, const ${p}_real *from)
{
    for (size_t i = 0; i < ${P}_STATES; i++)
        to[i] = from[i];
}

/* NaN and the infinities give NaN when subtracted from themselves, unless the compiler is told -ffast-math. */
static inline int ${p}_is_finite(const ${p}_real *y)
{
    for (size_t i = 0; i < ${P}_OUTPUTS; i++)
        if (!(y[i] - y[i] <= 0))
            return 0;
    return 1;
}

static inline void ${p}_predict(${p}_real *estimate, const ${p}_real *u)
{
    ${p}_real next[${P}_STATES];
    for (size_t i = 0; i < ${P}_STATES; i++) {
        next[i] = ${p}_dot(${p}_A, i, estimate, ${P}_STATES);
#if ${P}_INPUTS
        if (u)
            next[i] += ${p}_dot(${p}_B, i, u, ${P}_INPUTS);
#endif
    }
    (void)u;
    ${p}_copy(estimate, next);
}

/* Of the sets of features that the link can show, the nearest. */
static inline uint32_t ${p}_look(const ${p}_real *features)
{
    uint32_t best = 0;
#if ${P}_LOOKS
    ${p}_real least = 0;
    for (uint32_t look = 0; look < ${P}_LOOKS; look++) {
        ${p}_real distance = 0;
        for (size_t i = 0; i < ${P}_FEATURES; i++) {
            ${p}_real difference = features[i] - ${p}_looks[look * ${P}_FEATURES + i];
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
static inline ${p}_real ${p}_threshold(${p}_sensor *sensor)
{
    uint32_t cell = (sensor->age < ${P}_AGES ? sensor->age : ${P}_AGES - 1u) * ${P}_POINTS + sensor->point;
#if ${P}_LEVELS
    uint32_t ceiling = sensor->age ? sensor->level : ${P}_LEVELS - 1u;
    sensor->level = ${p}_caps[cell] < ceiling ? ${p}_caps[cell] : ceiling;
#if ${P}_EXCEPTIONS
    uint32_t key = cell * ${P}_LEVELS + ceiling, low = 0, high = ${P}_EXCEPTIONS - 1u;
    while (low < high) {
        uint32_t middle = (low + high) / 2;
        if (${p}_exception_keys[middle] < key)
            low = middle + 1;
        else
            high = middle;
    }
    if (${p}_exception_keys[low] == key)
        sensor->level = ${p}_exception_levels[low];
#endif
    return (${p}_real)(sensor->level + 1) * ${p}_spacing[0];
#else
    return ${p}_thresholds[cell];
#endif
}

/* Both ends start as if a packet had just arrived. */
static inline void ${p}_sensor_init(${p}_sensor *sensor)
{
    ${p}_copy(sensor->estimate, ${p}_x0);
    sensor->statistic = 0;
    sensor->age = sensor->level = 0;
    sensor->point = ${P}_HIDDEN ? ${P}_POINTS : 0;
    sensor->outcome = ${P}_DELIVERED;
}

/* Takes the outputs y, the inputs u applied since the last sample, and the link's features as they are now. With y
 * NULL, or NaN or infinite in any output, the filter only predicts. u may be NULL for none, and features where the
 * link has none. Returns 1 if a packet is due. It stays due, with the newest estimate, until ${p}_sensor_delivered is
 * called. */
static inline int ${p}_sensor_step(${p}_sensor *sensor, const ${p}_real *y, const ${p}_real *u,
    const ${p}_real *features)
{
#if ${P}_HIDDEN
    uint32_t row = sensor->point * 3 + sensor->outcome;
    sensor->point = ${p}_successors[row * (${P}_LOOKS ? ${P}_LOOKS : 1) + ${p}_look(features)];
#else
    sensor->point = ${p}_look(features);
#endif
    ${p}_real threshold = ${p}_threshold(sensor);
    ${p}_predict(sensor->estimate, u);
    if (y && ${p}_is_finite(y)) {
        ${p}_real surprise[${P}_OUTPUTS];
        for (size_t i = 0; i < ${P}_OUTPUTS; i++)
            surprise[i] = y[i] - ${p}_dot(${p}_C, i, sensor->estimate, ${P}_STATES);
        for (size_t i = 0; i < ${P}_STATES; i++)
            sensor->estimate[i] += ${p}_dot(${p}_gain, i, surprise, ${P}_OUTPUTS);
        for (size_t i = 0; i < ${P}_DOF; i++) {
            ${p}_real white = ${p}_dot(${p}_whitener, i, surprise, ${P}_OUTPUTS);
            sensor->statistic += white * white;
        }
    }
    if (sensor->outcome != ${P}_STILL_DUE && sensor->age < ${P}_MAX_AGE && threshold > 0
        && sensor->statistic <= threshold) {
        sensor->age++;
        sensor->outcome = ${P}_SILENT;
        return 0;
    }
    sensor->statistic = 0;
    sensor->age = 0;
    sensor->outcome = ${P}_STILL_DUE;
    return 1;
}

/* Call this before the next step, if the packet was acknowledged. */
static inline void ${p}_sensor_delivered(${p}_sensor *sensor)
{
    if (sensor->outcome == ${P}_STILL_DUE)
        sensor->outcome = ${P}_DELIVERED;
}

static inline void ${p}_receiver_init(${p}_receiver *receiver)
{
    ${p}_copy(receiver->estimate, ${p}_x0);
}

/* Takes the packet that came in this step, or NULL, and the same u as the sensor. */
static inline void ${p}_receiver_step(${p}_receiver *receiver, const ${p}_real *packet, const ${p}_real *u)
{
    if (packet)
        ${p}_copy(receiver->estimate, packet);
    else
        ${p}_predict(receiver->estimate, u);
}

#endif
