#include "nabz_input.h"

#include <string.h>

#define LONGEST_BRIDGE_MS 25u
#define US_PER_S 1000000u

uint32_t nabz_clock_ticks(nabz_clock *clock, uint32_t now_us, uint16_t fs) {
    uint32_t elapsed_us = now_us - clock->last_us;
    uint32_t scaled = clock->remainder + elapsed_us % US_PER_S * fs;
    clock->last_us = now_us;
    clock->remainder = scaled % US_PER_S;
    return elapsed_us / US_PER_S * fs + scaled / US_PER_S;
}

void nabz_input_reading(nabz_device *d, uint32_t ticks, int16_t value) {
    if (!ticks) return;
    if (d->measuring && ticks <= LONGEST_BRIDGE_MS * d->detector.fs / 1000) {
        int32_t from = d->detector.last_input, n = (int32_t)ticks;
        for (int32_t i = 1; i < n; i++)
            nabz_device_sample(d, (int16_t)(from + (value - from) * i / n));
    } else {
        nabz_device_gap(d, ticks - 1, d->settling_n ? NABZ_LEAD_OFF : NABZ_NOT_MEASURING);
    }
    nabz_device_sample(d, value);
}

const char *nabz_line_push(nabz_line *line, uint8_t byte) {
    /* A terminal sends Backspace as either of these. A letter of UTF-8 may be several bytes. */
    if (byte == '\b' || byte == 0x7F) {
        while (line->n && (line->text[--line->n] & 0xC0) == 0x80) continue;
        return NULL;
    }
    if (byte != '\n' && byte != '\r') {
        if (byte && line->n < sizeof line->text - 1) {
            line->text[line->n++] = (char)byte;
        } else {
            line->damaged = true;
        }
        return NULL;
    }
    const char *text = line->damaged ? "?" : line->n ? line->text : NULL;
    line->text[line->n] = 0;
    line->n = 0;
    line->damaged = false;
    return text;
}

void nabz_input_line(nabz_device *d, const char *text) {
    bool negative = *text == '-';
    const char *digits = text + negative;
    size_t n = strspn(digits, "0123456789");
    int32_t value = 0;
    for (size_t i = 0; i < n && value <= INT16_MAX; i++) value = value * 10 + (digits[i] - '0');
    if (negative && !*digits) {
        nabz_device_gap(d, 1, NABZ_LEAD_OFF);
    } else if (n && !digits[n]) {
        if (value > INT16_MAX) value = INT16_MAX;
        nabz_device_sample(d, (int16_t)(negative ? -value : value));
    } else {
        nabz_device_gap(d, 1, NABZ_ALL_DROPPED);
    }
}
