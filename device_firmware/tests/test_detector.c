#include "check.h"

static nabz_detector detector;
static uint32_t beats[2048], beat_n, promised;

static void record(void *context, uint32_t at) {
    (void)context;
    CHECK(!nabz_before(at, promised) && nabz_before(at, detector.next));
    CHECK(!beat_n || nabz_before(beats[beat_n - 1], at));
    beats[beat_n++] = at;
}

static void begin(uint16_t fs, uint32_t counter) {
    nabz_detector_init(&detector, fs, 1000, record, NULL);
    nabz_detector_restart(&detector, counter);
    beat_n = 0;
    promised = counter;
}

static void push(int32_t value) {
    nabz_detector_push(&detector, (int16_t)value);
    uint32_t settled = nabz_detector_settled(&detector);
    if (nabz_before(promised, settled)) promised = settled;
}

static void play(uint32_t count, uint32_t rr_n, int32_t percent) {
    for (uint32_t i = 0; i < count * rr_n; i++) push(ecg(i, detector.fs, rr_n) * percent / 100);
}

TEST(every_beat_is_found_on_its_peak_at_any_rate_from_the_first_to_the_last) {
    for (uint16_t fs = NABZ_MIN_FS; fs <= NABZ_MAX_FS; fs += 25) {
        for (uint32_t bpm = 30; bpm <= 230; bpm += 40) {
            uint32_t rr_n = 60u * fs / bpm;
            begin(fs, 0);
            play(30, rr_n, 100);
            nabz_detector_flush(&detector);
            CHECK(beat_n == 30);
            for (uint32_t i = 0; i < 30; i++) CHECK(beats[i] - (i * rr_n + rr_n / 2) + 1 <= 2);
        }
    }
}

TEST(an_inverted_lead_gives_the_same_beats) {
    begin(360, 0);
    play(20, 300, -100);
    nabz_detector_flush(&detector);
    CHECK(beat_n == 20 && beats[7] == 7 * 300 + 150);
}

TEST(the_counter_wraps_without_losing_a_beat) {
    begin(360, UINT32_MAX - 2999);
    play(20, 300, 100);
    nabz_detector_flush(&detector);
    CHECK(beat_n == 20 && beats[10] == 150);
}

TEST(search_back_finds_a_small_beat) {
    begin(360, 0);
    play(15, 300, 100);
    play(1, 300, 42);
    play(5, 300, 100);
    nabz_detector_flush(&detector);
    CHECK(beat_n == 21);
}

TEST(a_long_pause_holds_no_beat_and_the_first_one_after_it_is_found) {
    begin(360, 0);
    play(10, 300, 100);
    for (int i = 0; i < 60 * 360; i++) push((int32_t)random_below(41) - 20);
    CHECK(beat_n == 10);
    CHECK(detector.next - promised < 3 * 360);
    play(10, 300, 100);
    nabz_detector_flush(&detector);
    CHECK(beat_n == 20);
}

TEST(the_detector_recovers_from_an_artefact_and_a_weaker_signal) {
    begin(360, 0);
    for (int i = 0; i < 3600; i++) push(i / 40 % 2 ? 8000 : -8000);
    play(15, 300, 25);
    uint32_t before_n = beat_n;
    play(20, 300, 25);
    CHECK(beat_n - before_n == 20);
}

TEST(full_scale_noise_overflows_nothing_and_breaks_no_promise) {
    for (int round = 0; round < 40; round++) {
        begin((uint16_t)(NABZ_MIN_FS + random_below(376)), 0u - random_below(9000));
        detector.units_per_mv = round % 2 ? 20 : 0;
        for (int burst = 0; burst < 200; burst++) {
            uint32_t swing = 2u << random_below(16), hold = 1 + random_below(30);
            int32_t value = 0;
            for (uint32_t i = random_below(200); i; i--) {
                if (i % hold == 0) value = (int32_t)random_below(swing) - (int32_t)(swing / 2);
                push(value);
            }
        }
        nabz_detector_flush(&detector);
        CHECK(beat_n > 0);
    }
}
