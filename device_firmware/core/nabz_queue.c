#include "nabz_queue.h"

#include <string.h>

#include "nabz_detector.h"

/* Samples keep arriving while a loss is being declared. Giving up a few more than were
 * overwritten keeps the next batch from finding its own samples gone too. */
#define HEADROOM (NABZ_QUEUE_SAMPLES / 4)
/* Keeps any two counter values in the queue comparable, however long the network is away. */
#define LONGEST_BACKLOG 0x40000000u

void nabz_queue_init(nabz_queue *q, uint32_t counter) {
    memset(q, 0, sizeof *q);
    q->first = q->next = q->lost_until = counter;
}

static uint32_t next_change(const nabz_queue *q) {
    return q->change_n ? q->change_at[q->change_head] : q->next;
}

static void lose_until(nabz_queue *q, uint32_t end) {
    while (nabz_before(q->lost_until, end)) {
        uint32_t stop = nabz_before(next_change(q), end) ? next_change(q) : end;
        if (q->first_state == NABZ_MEASURED) q->waiting -= stop - q->lost_until;
        q->lost_until = stop;
        if (q->change_n && stop == next_change(q)) {
            q->first_state = q->change_state[q->change_head];
            q->change_head = (q->change_head + 1u) % NABZ_QUEUE_CHANGES;
            q->change_n--;
        }
    }
    while (q->peak_n && nabz_before(q->peaks[q->peak_head], end)) {
        q->peak_head = (uint16_t)((q->peak_head + 1u) % NABZ_QUEUE_PEAKS);
        q->peak_n--;
    }
}

static void drop_until(nabz_queue *q, uint32_t end) {
    uint16_t before_n = q->peak_n;
    lose_until(q, end);
    q->dropped_peaks += (uint32_t)(before_n - q->peak_n);
}

static void advance(nabz_queue *q, uint32_t n, nabz_state state) {
    if (q->lost_until == q->next) {
        q->first_state = (uint8_t)state;
    } else if (state != q->last_state) {
        if (q->change_n == NABZ_QUEUE_CHANGES) drop_until(q, next_change(q));
        unsigned slot = (unsigned)(q->change_head + q->change_n++) % NABZ_QUEUE_CHANGES;
        q->change_at[slot] = q->next;
        q->change_state[slot] = (uint8_t)state;
    }
    q->last_state = (uint8_t)state;
    q->next += n;
}

static void bound_backlog(nabz_queue *q) {
    if (q->next - q->first <= LONGEST_BACKLOG) return;
    drop_until(q, q->next - LONGEST_BACKLOG);
    q->first = q->next - LONGEST_BACKLOG;
}

void nabz_queue_add_sample(nabz_queue *q, int16_t value) {
    advance(q, 1, NABZ_MEASURED);
    q->samples[q->written++ % NABZ_QUEUE_SAMPLES] = value;
    q->waiting++;
    bound_backlog(q);
}

void nabz_queue_add_gap(nabz_queue *q, uint32_t n, nabz_state reason) {
    if (!n) return;
    advance(q, n, reason);
    bound_backlog(q);
}

void nabz_queue_add_peak(nabz_queue *q, uint32_t at) {
    if (q->peak_n == NABZ_QUEUE_PEAKS) drop_until(q, q->peaks[q->peak_head] + 1);
    if (nabz_before(at, q->lost_until)) {
        q->dropped_peaks++;
    } else {
        q->peaks[(q->peak_head + q->peak_n++) % NABZ_QUEUE_PEAKS] = at;
    }
}

nabz_span nabz_queue_front(const nabz_queue *q, bool with_samples) {
    nabz_span span = {q->first, q->lost_until, NABZ_ALL_DROPPED};
    if (q->first != q->lost_until) return span;
    span.end = next_change(q);
    span.state = (nabz_state)q->first_state;
    if (span.state == NABZ_MEASURED && with_samples && q->waiting > NABZ_QUEUE_SAMPLES) {
        uint32_t gone_n = q->waiting - NABZ_QUEUE_SAMPLES + HEADROOM;
        if (gone_n < span.end - span.first) span.end = span.first + gone_n;
        span.state = NABZ_SAMPLES_DROPPED;
    }
    return span;
}

int16_t nabz_queue_sample(const nabz_queue *q, uint32_t index) {
    return q->samples[(q->written - q->waiting + index) % NABZ_QUEUE_SAMPLES];
}

uint32_t nabz_queue_peak(const nabz_queue *q, uint16_t index) {
    return q->peaks[(q->peak_head + index) % NABZ_QUEUE_PEAKS];
}

void nabz_queue_take(nabz_queue *q, uint32_t end) {
    lose_until(q, end);
    q->first = end;
}
