/* A test is a function declared with TEST. It registers itself and stops at its first failed CHECK.
 */
#ifndef CHECK_H
#define CHECK_H

#include <string.h>

#include "nabz.h"

void register_test(const char *name, void (*run)(void));
void fail(const char *file, int line, const char *condition);

#define TEST(name)                                                                            \
    static void name(void);                                                                   \
    __attribute__((constructor)) static void add_##name(void) { register_test(#name, name); } \
    static void name(void)

#define CHECK(condition) ((condition) ? (void)0 : fail(__FILE__, __LINE__, #condition))

/* The same numbers in every run of a test. */
uint32_t random_below(uint32_t n);

/* Sample `at` of an ECG in microvolts, with an R peak at `rr_n / 2` of every `rr_n` samples. */
int16_t ecg(uint32_t at, uint32_t fs, uint32_t rr_n);

#endif
