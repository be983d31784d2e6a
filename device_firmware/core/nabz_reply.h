/* Reads one HTTP response, a byte at a time, keeping only what a device acts on. */
#ifndef NABZ_REPLY_H
#define NABZ_REPLY_H

#include <stdbool.h>
#include <stdint.h>

typedef struct {
    uint16_t status; /* 0 if what came was not HTTP. */
    uint32_t retry_after_s;
    bool done, keep_alive;
    char body[64]; /* Its start, NUL-terminated. */

    uint8_t stage, line_n, body_n;
    bool chunked, has_length;
    uint32_t left;
    char line[48];
} nabz_reply;

void nabz_reply_init(nabz_reply *r);
void nabz_reply_push(nabz_reply *r, uint8_t byte);

/* The connection has closed, which completes a body of no stated length. */
void nabz_reply_end(nabz_reply *r);

#endif
