#include "nabz_detector.h"

#include <string.h>

#define LOW_PASS_MS 22
#define HIGH_PASS_MS 160
#define WINDOW_MS 194
#define REFRACTORY_MS 200
#define T_WAVE_MS 360
#define LEARNING_MS 2000
#define RELEARN_MS 8000
/* Signals are scaled to this gain, which leaves room for 8 mV in 16 bits. */
#define WORKING_UNITS_PER_MV 4000
/* Mean squared slope of a QRS complex of about 0.1 mV, and of one a few units high. */
#define FLOOR_POWER 600u
#define UNCALIBRATED_FLOOR_POWER 16u
/* Small enough for the window's sum of squares to fit 32 bits. */
#define MAX_SLOPE 6500

#define RAW(d, at) ((d)->raw[(at) % (NABZ_HISTORY / 4)])
#define LOW(d, at) ((d)->low[(at) % NABZ_HISTORY])
#define BAND(d, at) ((d)->band[(at) % NABZ_HISTORY])

static uint16_t samples_in(const nabz_detector *d, uint32_t ms) {
    return (uint16_t)((ms * d->fs + 500) / 1000);
}

static int32_t clamp(int32_t value, int32_t limit) {
    return value > limit ? limit : value < -limit ? -limit : value;
}

static uint16_t magnitude(int32_t value) { return (uint16_t)(value < 0 ? -value : value); }

void nabz_detector_init(nabz_detector *d, uint16_t fs, uint16_t units_per_mv, nabz_beat_fn on_beat,
                        void *context) {
    memset(d, 0, sizeof *d);
    d->on_beat = on_beat;
    d->context = context;
    d->fs = fs;
    d->units_per_mv = units_per_mv;
    d->low_n = samples_in(d, LOW_PASS_MS);
    d->high_n = samples_in(d, HIGH_PASS_MS) | 1;
    d->step_n = samples_in(d, 5);
    d->window_n = samples_in(d, WINDOW_MS);
    d->delay_n = (uint16_t)(d->low_n - 1 + d->high_n / 2);
    d->floor_energy = (units_per_mv ? FLOOR_POWER : UNCALIBRATED_FLOOR_POWER) * d->window_n;
    d->learning_left = samples_in(d, LEARNING_MS);
    d->rr_n = fs;
}

void nabz_detector_restart(nabz_detector *d, uint32_t next) {
    nabz_detector_init(d, d->fs, d->units_per_mv, d->on_beat, d->context);
    d->next = next;
}

/* The five-point derivative of the band-passed signal. */
static uint16_t slope_at(const nabz_detector *d, uint32_t at) {
    uint32_t step = d->step_n;
    int32_t sum =
        2 * (BAND(d, at) - BAND(d, at - 4 * step)) + BAND(d, at - step) - BAND(d, at - 3 * step);
    return magnitude(clamp(sum * d->fs / (int32_t)(1600 * step), MAX_SLOPE));
}

/* Band-pass, differentiate, square and integrate. */
static void filter(nabz_detector *d, int16_t sample) {
    uint32_t at = d->next++, n = d->low_n;
    /* Starting from the first value keeps the filters from ringing on an offset. */
    if (!d->seen_n) d->offset = sample;
    RAW(d, at) = (int16_t)clamp(sample - d->offset, INT16_MAX);
    d->ramp += RAW(d, at) - 2 * RAW(d, at - n) + RAW(d, at - 2 * n);
    d->low_sum += d->ramp;
    LOW(d, at) = (int16_t)(d->low_sum / (int32_t)(n * n));
    d->high_sum += LOW(d, at) - LOW(d, at - d->high_n);
    int32_t band = LOW(d, at - d->high_n / 2) - d->high_sum / d->high_n;
    if (d->units_per_mv) band = band * WORKING_UNITS_PER_MV / d->units_per_mv;
    BAND(d, at) = (int16_t)clamp(band, INT16_MAX);
    uint32_t entering = slope_at(d, at), leaving = slope_at(d, at - d->window_n);
    d->previous_energy = d->energy;
    d->energy += entering * entering - leaving * leaving;
}

static nabz_peak peak_in_window(const nabz_detector *d) {
    nabz_peak peak = {0, d->energy, 0};
    uint32_t lag = 2u * d->step_n, newest = d->next - 1, top = newest - lag;
    for (uint32_t back = 0; back < d->window_n; back++) {
        uint32_t at = newest - back;
        uint16_t slope = slope_at(d, at);
        if (slope > peak.slope) peak.slope = slope;
        if (magnitude(BAND(d, at - lag)) > magnitude(BAND(d, top))) top = at - lag;
    }
    peak.at = top - d->delay_n;
    return peak;
}

static uint32_t toward(uint32_t level, uint32_t peak, uint32_t divisor) {
    return level - level / divisor + peak / divisor;
}

static uint32_t threshold(const nabz_detector *d) {
    return toward(d->noise_level, d->signal_level, 4);
}

static void accept(nabz_detector *d, nabz_peak peak, uint32_t divisor) {
    uint32_t energy = peak.energy / 3 > d->signal_level ? 3 * d->signal_level : peak.energy;
    d->signal_level = toward(d->signal_level, energy, divisor);
    d->lowest_level = d->signal_level / 8;
    if (d->has_beat) {
        uint32_t rr_n = peak.at - d->last_beat.at, longest = 2u * d->fs;
        d->rr_n = (7 * d->rr_n + (rr_n < longest ? rr_n : longest) + 4) / 8;
    }
    d->has_beat = true;
    d->last_beat = peak;
    d->quiet_since = peak.at;
    d->next_decay = peak.at + 2 * d->rr_n;
    d->candidate.energy = 0;
    d->on_beat(d->context, peak.at);
}

static void judge(nabz_detector *d, nabz_peak peak) {
    uint32_t since_n = d->has_beat ? peak.at - d->last_beat.at : UINT32_MAX;
    if (d->has_beat && nabz_before(peak.at, d->last_beat.at + samples_in(d, REFRACTORY_MS))) return;
    bool t_wave = since_n < samples_in(d, T_WAVE_MS) && peak.slope < d->last_beat.slope / 2;
    bool possible = !t_wave && peak.energy > d->floor_energy;
    if (possible && peak.energy > threshold(d)) {
        accept(d, peak, 8);
        return;
    }
    if (possible && peak.energy > threshold(d) / 2 && peak.energy > d->candidate.energy &&
        since_n >= samples_in(d, T_WAVE_MS)) {
        d->candidate = peak;
    }
    d->noise_level = toward(d->noise_level, peak.energy, 8);
}

static void finish_learning(nabz_detector *d) {
    d->learning_left = 0;
    d->signal_level = d->noise_level = 0;
    for (uint8_t i = 0; i < d->learned_n; i++) {
        if (d->learned[i].energy / 2 > d->signal_level) d->signal_level = d->learned[i].energy / 2;
    }
    d->lowest_level = d->signal_level / 8;
    d->has_beat = false;
    d->quiet_since = d->next;
    d->next_decay = d->next + d->rr_n;
    /* With no QRS complex to learn from, the first real one must find a level near its own. */
    if (d->signal_level < d->floor_energy / 2) d->learning_left = samples_in(d, LEARNING_MS);
    for (uint8_t i = 0; i < d->learned_n; i++) judge(d, d->learned[i]);
    d->learned_n = 0;
}

static void close_peak(nabz_detector *d) {
    nabz_peak peak = d->rising;
    d->rising.energy = 0;
    /* Only the filters' start-up can put a peak before the first input. */
    if (d->next - peak.at > d->seen_n) return;
    if (!d->learning_left) {
        judge(d, peak);
    } else {
        d->learned[d->learned_n++] = peak;
        if (d->learned_n == NABZ_LEARNING_PEAKS) finish_learning(d);
    }
}

/* The earliest place of a peak that has not been judged yet. */
static uint32_t undecided_from(const nabz_detector *d) {
    uint32_t lag_n = d->delay_n + 2u * d->step_n + d->window_n;
    uint32_t at = d->next - (lag_n < d->seen_n ? lag_n : d->seen_n);
    bool pending = d->rising.energy && d->next - d->rising.at <= d->seen_n;
    return pending && nabz_before(d->rising.at, at) ? d->rising.at : at;
}

static void look_for_overdue_beat(nabz_detector *d) {
    uint32_t now = undecided_from(d);
    if (nabz_before(now, d->quiet_since + d->rr_n * 166 / 100)) return;
    if (d->candidate.energy) {
        accept(d, d->candidate, 4);
    } else if (now - d->quiet_since > samples_in(d, RELEARN_MS)) {
        d->learning_left = samples_in(d, LEARNING_MS);
    } else if (!nabz_before(now, d->next_decay)) {
        d->next_decay = now + d->fs / 2;
        if (d->signal_level / 2 >= d->lowest_level) {
            d->signal_level /= 2;
            d->noise_level /= 2;
        }
    }
}

void nabz_detector_push(nabz_detector *d, int16_t sample) {
    filter(d, sample);
    d->last_input = sample;
    if (d->seen_n < UINT16_MAX) d->seen_n++;
    if (d->energy > d->previous_energy && d->energy > d->rising.energy) {
        d->rising = peak_in_window(d);
        d->rising_age = 0;
    } else if (d->rising.energy && (d->energy < d->rising.energy / 2 ||
                                    ++d->rising_age >= samples_in(d, REFRACTORY_MS))) {
        close_peak(d);
    }
    if (!d->learning_left) {
        look_for_overdue_beat(d);
    } else if (--d->learning_left == 0) {
        finish_learning(d);
    }
}

void nabz_detector_flush(nabz_detector *d) {
    if (!d->seen_n) return;
    /* Holding the last value pushes what is inside the filters out of them. */
    for (uint32_t i = 0; i < d->delay_n; i++) nabz_detector_push(d, d->last_input);
    if (d->rising.energy) close_peak(d);
    /* Under a second need not hold a QRS complex, and its largest wave would pass for one. */
    if (d->learning_left && d->seen_n > d->fs) finish_learning(d);
}

uint32_t nabz_detector_settled(const nabz_detector *d) {
    if (d->learned_n) return d->learned[0].at;
    return d->candidate.energy ? d->candidate.at : undecided_from(d);
}
