#include "check.h"

#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>

static int passed, failed, test_n;
static struct {
    const char *name;
    void (*run)(void);
} tests[128];
static jmp_buf stop;
static uint32_t seed;

void register_test(const char *name, void (*run)(void)) {
    tests[test_n].name = name;
    tests[test_n++].run = run;
}

void fail(const char *file, int line, const char *condition) {
    printf("%s:%d: %s\n", file, line, condition);
    longjmp(stop, 1);
}

uint32_t random_below(uint32_t n) {
    seed ^= seed << 13;
    seed ^= seed >> 17;
    seed ^= seed << 5;
    return seed % n;
}

static int32_t wave(int32_t ms, int32_t half_width_ms, int32_t height) {
    return abs(ms) < half_width_ms ? height * (half_width_ms - abs(ms)) / half_width_ms : 0;
}

int16_t ecg(uint32_t at, uint32_t fs, uint32_t rr_n) {
    int32_t ms = ((int32_t)(at % rr_n) - (int32_t)(rr_n / 2)) * 1000 / (int32_t)fs;
    return (int16_t)(wave(ms + 160, 45, 120) + wave(ms, 35, 1200) + wave(ms - 260, 90, 350));
}

static void run(int index) {
    seed = 2463534242u;
    if (setjmp(stop)) {
        printf("FAILED %s\n", tests[index].name);
        failed++;
        return;
    }
    tests[index].run();
    passed++;
}

int main(void) {
    for (int i = 0; i < test_n; i++) run(i);
    printf("%d passed, %d failed\n", passed, failed);
    return failed || !passed;
}
