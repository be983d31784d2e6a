/* Streaming QRS detection after Pan and Tompkins (1985), in whole numbers.
 *
 * Departures from the paper:
 * - Filter lengths follow the sampling rate; the printed ones fit 200 Hz only. The low-pass is
 *   shorter, so that narrow complexes keep their energy.
 * - Only the integrated signal has thresholds. The band-passed one places the R peak.
 * - The peaks of the two learning seconds are kept and judged afterwards, so no beat is lost there.
 * - One peak can raise the signal level only so far, and the level sinks while beats are overdue,
 *   so an artefact does not blind the detector. It never sinks to where noise would be a beat.
 */
#ifndef NABZ_DETECTOR_H
#define NABZ_DETECTOR_H

#include <stdbool.h>
#include <stdint.h>

#define NABZ_MIN_FS 125
#define NABZ_MAX_FS 500
#define NABZ_HISTORY 128
#define NABZ_LEARNING_PEAKS 12

typedef void (*nabz_beat_fn)(void *context, uint32_t at);

/* A peak of the integrated signal. */
typedef struct {
    uint32_t at; /* Sample number of its R wave. */
    uint32_t energy;
    uint16_t slope;
} nabz_peak;

typedef struct {
    nabz_beat_fn on_beat;
    void *context;
    uint16_t fs, units_per_mv;
    uint16_t low_n, high_n, step_n, window_n, delay_n;
    uint32_t floor_energy;

    uint32_t next;   /* Sample number of the next input. */
    uint32_t seen_n; /* Inputs since the start; it stops counting when it no longer matters. */
    int16_t raw[NABZ_HISTORY / 4], low[NABZ_HISTORY], band[NABZ_HISTORY];
    int16_t offset, last_input;
    int32_t ramp, low_sum, high_sum;
    uint32_t energy, previous_energy;

    nabz_peak rising, candidate, last_beat, learned[NABZ_LEARNING_PEAKS];
    uint16_t rising_age, learning_left;
    uint8_t learned_n;
    bool has_beat;
    uint32_t signal_level, noise_level, lowest_level;
    uint32_t rr_n, quiet_since, next_decay;
} nabz_detector;

/* `fs` is NABZ_MIN_FS to NABZ_MAX_FS. `units_per_mv` is 0 if not known. */
void nabz_detector_init(nabz_detector *d, uint16_t fs, uint16_t units_per_mv, nabz_beat_fn on_beat,
                        void *context);

/* Forgets the signal so far. The next input is sample number `next`. */
void nabz_detector_restart(nabz_detector *d, uint32_t next);

void nabz_detector_push(nabz_detector *d, int16_t sample);

/* Reports the beats still undecided when the signal ends. Restart before pushing again. */
void nabz_detector_flush(nabz_detector *d);

/* Every beat before this sample number has been reported. */
uint32_t nabz_detector_settled(const nabz_detector *d);

/* Order of two counter values, across a wrap. */
static inline bool nabz_before(uint32_t a, uint32_t b) { return (uint32_t)(a - b) > INT32_MAX; }

#endif
