#include "nabz_reply.h"

#include <string.h>

enum { STATUS, HEADERS, BODY, CHUNK_SIZE, CHUNK_END, TRAILERS };

void nabz_reply_init(nabz_reply *r) { memset(r, 0, sizeof *r); }

static uint32_t number(const char *text, uint32_t base) {
    uint32_t value = 0;
    for (;; text++) {
        uint32_t digit = (uint32_t)(*text > '9' ? *text - 'a' + 10 : *text - '0');
        if (digit >= base || (*text > '9' && *text < 'a') || value > 0xFFFFFF) return value;
        value = value * base + digit;
    }
}

/* The value if the line is this header, else NULL. */
static const char *header(const nabz_reply *r, const char *name) {
    size_t n = strlen(name);
    return strncmp(r->line, name, n) ? NULL : r->line + n + strspn(r->line + n, " \t");
}

static void read_header(nabz_reply *r) {
    const char *value;
    if ((value = header(r, "content-length:"))) {
        r->has_length = true;
        r->left = number(value, 10);
    } else if ((value = header(r, "transfer-encoding:"))) {
        r->chunked = !strncmp(value, "chunked", 7);
    } else if ((value = header(r, "connection:"))) {
        r->keep_alive = strncmp(value, "close", 5);
    } else if ((value = header(r, "retry-after:"))) {
        r->retry_after_s = number(value, 10);
    }
}

static void read_line(nabz_reply *r) {
    switch (r->stage) {
    case STATUS:
        r->done = r->line_n < 12 || strncmp(r->line, "http/1.", 7);
        if (r->done) return;
        r->keep_alive = r->line[7] == '1';
        r->line[12] = 0;
        r->status = (uint16_t)number(r->line + 9, 10);
        r->stage = HEADERS;
        break;
    case HEADERS:
        if (r->line_n) {
            read_header(r);
        } else if (r->status / 100 == 1) {
            nabz_reply_init(r);
        } else {
            r->stage = r->chunked ? CHUNK_SIZE : BODY;
            r->done = !r->chunked && r->has_length && !r->left;
        }
        break;
    case CHUNK_SIZE:
        r->left = number(r->line, 16);
        r->has_length = true;
        r->stage = r->left ? BODY : TRAILERS;
        break;
    case CHUNK_END:
        r->stage = CHUNK_SIZE;
        break;
    default:
        r->done = !r->line_n;
    }
}

void nabz_reply_push(nabz_reply *r, uint8_t byte) {
    if (r->done) {
        /* Bytes after a reply would be taken for the start of the next one. */
        r->keep_alive = false;
    } else if (r->stage == BODY) {
        if (r->body_n < sizeof r->body - 1) r->body[r->body_n++] = (char)byte;
        if (r->has_length && !--r->left) {
            r->stage = CHUNK_END;
            r->done = !r->chunked;
        }
    } else if (byte == '\n') {
        r->line[r->line_n] = 0;
        read_line(r);
        r->line_n = 0;
    } else if (byte != '\r' && r->line_n < sizeof r->line - 1) {
        r->line[r->line_n++] = (char)(byte >= 'A' && byte <= 'Z' ? byte + ('a' - 'A') : byte);
    }
}

void nabz_reply_end(nabz_reply *r) {
    if (r->stage == BODY && !r->has_length) r->done = true;
    r->keep_alive = false;
}
