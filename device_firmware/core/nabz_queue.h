/* Everything measured and not yet handed to a request, in three rings.
 *
 * Adding never fails and never waits. When a ring is full its oldest entries go, and the queue
 * remembers that, so that the loss is declared. Samples go long before peaks do.
 */
#ifndef NABZ_QUEUE_H
#define NABZ_QUEUE_H

#include <stdbool.h>
#include <stdint.h>

#define NABZ_QUEUE_SAMPLES 4096
#define NABZ_QUEUE_PEAKS 512
#define NABZ_QUEUE_CHANGES 64

/* The values are those of the wire format. */
typedef enum {
    NABZ_MEASURED = 0,
    NABZ_SAMPLES_DROPPED = 1,
    NABZ_LEAD_OFF = 2,
    NABZ_ALL_DROPPED = 3,
    NABZ_NOT_MEASURING = 4
} nabz_state;

typedef struct {
    uint32_t first, end;
    nabz_state state;
} nabz_span;

typedef struct {
    uint32_t first;      /* The oldest sample number not yet taken. */
    uint32_t next;       /* The device's sample counter. */
    uint32_t lost_until; /* Nothing is known from `first` to here. */
    uint32_t written;    /* Samples ever stored. Time not measured takes no room. */
    uint32_t waiting;    /* Measured samples from `lost_until` on, overwritten or not. */
    uint32_t dropped_peaks;
    uint16_t peak_head, peak_n, change_head, change_n;
    uint8_t first_state, last_state; /* At `lost_until` and at `next`. */
    uint8_t change_state[NABZ_QUEUE_CHANGES];
    uint32_t change_at[NABZ_QUEUE_CHANGES];
    uint32_t peaks[NABZ_QUEUE_PEAKS];
    int16_t samples[NABZ_QUEUE_SAMPLES];
} nabz_queue;

void nabz_queue_init(nabz_queue *q, uint32_t counter);
void nabz_queue_add_sample(nabz_queue *q, int16_t value);
void nabz_queue_add_gap(nabz_queue *q, uint32_t n, nabz_state reason);
void nabz_queue_add_peak(nabz_queue *q, uint32_t at);

/* The oldest stretch that is all in one state. It is empty when the queue is. */
nabz_span nabz_queue_front(const nabz_queue *q, bool with_samples);

/* Sample `index` of a front span that is NABZ_MEASURED with samples. */
int16_t nabz_queue_sample(const nabz_queue *q, uint32_t index);

/* Peak `index`, which must be below `peak_n`, oldest first. */
uint32_t nabz_queue_peak(const nabz_queue *q, uint16_t index);

/* Forgets everything before sample number `end`. */
void nabz_queue_take(nabz_queue *q, uint32_t end);

#endif
