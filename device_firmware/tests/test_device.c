/* The whole core against a simulated server, which checks every request that it gets. */
#include <stdio.h>
#include <stdlib.h>

#include "check.h"

enum { FS = 360, RR = 300 };
typedef enum { UP, DOWN, FLAKY } network;

static nabz_settings settings;
static nabz_device device;
static uint32_t origin, radio_n;
static struct {
    uint32_t next, sequence, beats, last_beat, samples, in_state[5];
} server;

static void begin(const char *first, const char *second, uint32_t counter) {
    nabz_settings_init(&settings);
    const char *all[] = {"ssid a", "url http://nabz.test:8000/x", "key k", first, second};
    for (int i = 0; i < 5; i++) CHECK(!all[i] || !nabz_settings_set(&settings, all[i]));
    nabz_device_init(&device, &settings, 77, counter);
    memset(&server, 0, sizeof server);
    origin = server.next = counter;
    radio_n = 0;
}

static uint32_t now_ms(void) {
    return (uint32_t)((uint64_t)(device.queue.next - origin) * 1000 / FS);
}

static uint32_t number(const uint8_t *at, int n) {
    return n ? *at | number(at + 1, n - 1) << 8 : 0;
}

static uint32_t varint(const uint8_t **at) {
    uint8_t byte = *(*at)++;
    return byte < 128 ? byte : (byte & 127u) | varint(at) << 7;
}

static void take_beat(uint32_t at) {
    CHECK(!server.beats || nabz_before(server.last_beat, at));
    server.last_beat = at;
    server.beats++;
}

static void take_batch(const uint8_t *body, size_t n) {
    CHECK(n <= NABZ_BODY_BYTES && number(body + n - 4, 4) == nabz_crc32(body, n - 4));
    uint32_t sequence = number(body + 8, 4), first = number(body + 12, 4),
             span = number(body + 16, 4);
    if (sequence + 1 == server.sequence) {
        CHECK(first + span == server.next);
        return;
    }
    CHECK(sequence == server.sequence++ && first == server.next && span > 0);
    CHECK(!nabz_before(number(body + 20, 4), first + span));
    server.next += span;
    server.in_state[body[3]] += span;
    for (const uint8_t *at = body + 28, *end; at < body + n - 4; at = end) {
        uint8_t kind = *at;
        end = at + 3 + number(at + 1, 2);
        at += 3;
        for (uint32_t peak = first; kind == 1 && at < end;) {
            take_beat(peak += varint(&at));
            CHECK(peak - first < span);
        }
        int32_t value = 0;
        for (uint32_t index = first - origin; kind == 2 && at < end; server.samples++) {
            int32_t code = (int32_t)varint(&at);
            value += code % 2 ? -(code + 1) / 2 : code / 2;
            CHECK(value == ecg(index++, FS, RR));
        }
    }
}

static bool answer(int status, const char *headers, const char *body) {
    char text[256];
    int n = sprintf(text, "HTTP/1.1 %d X\r\n%sContent-Length: %zu\r\n\r\n%s", status, headers,
                    strlen(body), body);
    CHECK(nabz_device_receive(&device, (uint8_t *)text, (size_t)n));
    return nabz_device_finish(&device, now_ms());
}

static void exchange(network net) {
    if (!nabz_device_wants_radio(&device)) return;
    radio_n++;
    if ((device.queue.next - origin) % 36 || !nabz_device_due(&device, now_ms())) return;
    size_t n;
    const char *request = (const char *)nabz_device_request(&device, &n);
    char receipt[16] = "OK";
    if (net == DOWN || (net == FLAKY && !random_below(8))) {
        CHECK(!nabz_device_finish(&device, now_ms()));
        return;
    }
    if (settings.protocol == NABZ_STORE) {
        uint32_t at = (uint32_t)strtoul(request + strlen("GET /x/store/"), NULL, 10);
        if (!server.beats || at != server.last_beat) take_beat(at);
    } else {
        const char *body = strstr(request, "\r\n\r\n") + 4;
        take_batch((const uint8_t *)body, n - (size_t)(body - request));
        sprintf(receipt, "OK %u", server.sequence - 1);
    }
    if (net == FLAKY && !random_below(8)) {
        CHECK(!nabz_device_finish(&device, now_ms()));
    } else {
        CHECK(answer(200, "", receipt));
    }
}

static void run_ticks(uint32_t n, network net, bool leads_on) {
    while (n--) {
        if (leads_on) nabz_device_sample(&device, ecg(device.queue.next - origin, FS, RR));
        if (!leads_on) nabz_device_gap(&device, 1, NABZ_LEAD_OFF);
        exchange(net);
    }
}

static void run(uint32_t seconds, network net) { run_ticks(seconds * FS, net, true); }
static void drain(void) { run_ticks(120 * FS, UP, false); }

static void send_next(void) {
    size_t n;
    while (!nabz_device_due(&device, now_ms())) nabz_device_gap(&device, 1, NABZ_LEAD_OFF);
    CHECK(nabz_device_request(&device, &n));
}

TEST(every_sample_and_beat_arrives_once_over_a_flaky_link_and_a_counter_wrap) {
    begin(NULL, NULL, UINT32_MAX - 50 * FS);
    run(100, FLAKY);
    drain();
    CHECK(server.beats == 120 && server.samples == 100 * FS && device.retries > 10);
}

TEST(a_minute_offline_costs_samples_but_no_beat_and_the_loss_is_declared) {
    begin(NULL, NULL, 0);
    run(20, UP);
    run(60, DOWN);
    run(20, UP);
    drain();
    uint32_t dropped_n = server.in_state[NABZ_SAMPLES_DROPPED];
    CHECK(server.beats == 120 && server.samples + dropped_n == 100 * FS);
    CHECK(dropped_n > 45 * FS && dropped_n < 62 * FS);
}

TEST(an_outage_longer_than_the_peak_ring_is_declared_as_lost) {
    begin(NULL, NULL, 0);
    run(1000, DOWN);
    drain();
    CHECK(server.beats > NABZ_QUEUE_PEAKS - 12 &&
          server.beats + device.queue.dropped_peaks == 1200);
    CHECK((server.in_state[NABZ_ALL_DROPPED] + RR) / RR - device.queue.dropped_peaks <= 1);
}

TEST(store_sends_every_beat_once_through_an_outage) {
    begin("protocol store", NULL, UINT32_MAX - 30 * FS);
    run(20, FLAKY);
    run(60, DOWN);
    run(20, FLAKY);
    drain();
    CHECK(server.beats == 120 && server.last_beat == origin + 100 * FS - RR / 2);
}

TEST(any_mix_of_outages_and_loose_leads_accounts_for_every_tick_and_beat) {
    const char *power[] = {"power live", "power burst", "power strip"};
    for (int round = 0; round < 12; round++) {
        begin(round % 4 ? NULL : "protocol peaks", power[round % 3], 0u - random_below(99999));
        for (int step = 0; step < 300; step++) {
            network net = round % 2 && step < 200 ? DOWN : (network)random_below(3);
            run_ticks(random_below(step % 20 ? 700 : 9000), net, random_below(3));
        }
        uint32_t end = device.queue.next;
        for (int i = 0; i < 3; i++) drain();
        CHECK(server.beats && server.beats + device.queue.dropped_peaks == device.beats);
        CHECK(!nabz_before(server.next, end));
    }
}

TEST(leads_off_is_declared_and_the_swing_after_it_is_ignored) {
    begin(NULL, NULL, 0);
    run(10, UP);
    run_ticks(10 * FS, UP, false);
    run(10, UP);
    CHECK(server.in_state[NABZ_LEAD_OFF] == 10 * FS + FS / 2);
}

TEST(bursts_keep_the_radio_mostly_off_and_lose_nothing) {
    begin("power burst", NULL, 0);
    run(100, UP);
    CHECK(radio_n < 10 * FS);
    drain();
    CHECK(server.beats == 120 && server.samples == 100 * FS);
}

TEST(strips_are_ten_seconds_with_the_time_between_declared) {
    begin("power strip", "interval 60", 0);
    run(30, UP);
    CHECK(!nabz_device_wants_sensor(&device) && !nabz_device_wants_radio(&device));
    run(29, UP);
    CHECK(nabz_device_wants_sensor(&device));
    run(91, UP);
    CHECK(server.samples == 30 * FS && server.beats == 36);
    CHECK(server.in_state[NABZ_NOT_MEASURING] == 100 * FS);
}

TEST(a_store_request_reads_as_documented) {
    begin("protocol store", NULL, 0);
    for (uint32_t i = 0; i < 3 * FS; i++) nabz_device_sample(&device, ecg(i, FS, RR));
    const char expected[] =
        "GET /x/store/150?boot=77 HTTP/1.1\r\nHost: nabz.test:8000\r\n"
        "Authorization: Bearer k\r\n\r\n";
    size_t n;
    const uint8_t *request = nabz_device_request(&device, &n);
    CHECK(n == strlen(expected) && !memcmp(request, expected, n));
}

TEST(the_longest_settings_and_roughest_signal_fit_the_request) {
    begin(NULL, NULL, 0);
    memset(settings.host, 'h', sizeof settings.host - 1);
    memset(settings.path, 'p', sizeof settings.path - 1);
    memset(settings.key, 'k', sizeof settings.key - 1);
    settings.port = 65535;
    device.request.battery_mv = 3700;
    for (int i = 0; i < 3000; i++) nabz_device_sample(&device, i % 2 ? INT16_MAX : INT16_MIN);
    size_t n;
    const char *request = (const char *)nabz_device_request(&device, &n);
    CHECK(request >= (const char *)device.request.bytes && !strncmp(request, "POST", 4));
    CHECK(!strncmp(strstr(request, "\r\n\r\n"), "\r\n\r\nNZ\1", 7));
    CHECK(device.request.body_n <= NABZ_BODY_BYTES && device.request.body_n > NABZ_BODY_BYTES - 9);
}

TEST(only_the_receipt_acknowledges_so_a_login_page_or_a_wrong_key_loses_nothing) {
    begin(NULL, NULL, 0);
    const int statuses[] = {200, 302, 400, 401, 404, 500};
    for (int i = 0; i < 30; i++) {
        send_next();
        answer(statuses[i / 5], "", i % 2 ? "OK 1" : "<html>");
        CHECK(device.pending && device.request.sequence == 0);
    }
}

TEST(waits_double_up_to_a_limit_and_retry_after_is_honoured) {
    begin(NULL, NULL, 0);
    for (uint32_t i = 0, limit_ms = 250; i < 40;
         i++, limit_ms = limit_ms < 8000 ? 2 * limit_ms : 8000) {
        send_next();
        nabz_device_finish(&device, now_ms());
        CHECK(!nabz_device_due(&device, now_ms() + limit_ms / 2 - 1) && device.wait_ms < limit_ms);
    }
    send_next();
    answer(429, "Retry-After: 30\r\n", "");
    CHECK(!nabz_device_due(&device, now_ms() + 29999) &&
          nabz_device_due(&device, now_ms() + 30000));
}

TEST(a_batch_refused_three_times_does_not_hold_up_the_rest) {
    begin(NULL, NULL, 0);
    for (int i = 0; i < 3; i++) {
        CHECK(device.request.sequence == 0);
        send_next();
        answer(400, "", "Refused: a cause");
    }
    CHECK(!device.pending && device.request.sequence == 1 && !device.acknowledged);
}

TEST(a_late_adc_reading_is_bridged_and_a_very_late_one_is_a_gap) {
    begin("input adc", NULL, 0);
    nabz_input_reading(&device, 1, 0);
    nabz_input_reading(&device, 4, 40);
    CHECK(device.queue.waiting == 5 && nabz_queue_sample(&device.queue, 2) == 20);
    nabz_input_reading(&device, 100, 0);
    CHECK(device.queue.waiting == 6 && device.queue.next == 105);
}

TEST(each_serial_line_is_one_tick_even_when_garbled) {
    begin(NULL, NULL, 0);
    const char *lines[] = {"-12", "99999999999", "1x2", "?", "-"};
    for (int i = 0; i < 5; i++) nabz_input_line(&device, lines[i]);
    CHECK(device.queue.next == 5 && device.queue.waiting == 2);
    CHECK(nabz_queue_sample(&device.queue, 0) == -12 &&
          nabz_queue_sample(&device.queue, 1) == 32767);
}

TEST(months_offline_leave_the_queue_in_order) {
    begin(NULL, NULL, 0);
    for (int day = 0; day < 200; day++) nabz_device_gap(&device, 86400 * FS, NABZ_LEAD_OFF);
    send_next();
    CHECK(nabz_before(device.request.span.end, device.queue.next));
    CHECK(device.request.span.end - device.request.span.first == 86400 * FS);
}
