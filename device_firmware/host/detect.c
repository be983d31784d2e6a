/* Runs the detector alone: 16-bit samples on standard input, one R peak a line on the output. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "nabz_detector.h"

static void print_beat(void *context, uint32_t at) { fprintf(context, "%" PRIu32 "\n", at); }

int main(int argc, char **argv) {
    int fs = argc == 3 ? atoi(argv[1]) : 0;
    if (fs < NABZ_MIN_FS || fs > NABZ_MAX_FS) {
        fprintf(stderr, "usage: detect HZ UNITS_PER_MV < samples, with HZ from %d to %d\n",
                NABZ_MIN_FS, NABZ_MAX_FS);
        return 2;
    }
    nabz_detector detector;
    nabz_detector_init(&detector, (uint16_t)fs, (uint16_t)atoi(argv[2]), print_beat, stdout);
    int16_t samples[4096];
    for (size_t n; (n = fread(samples, sizeof *samples, 4096, stdin)) > 0;) {
        for (size_t i = 0; i < n; i++) nabz_detector_push(&detector, samples[i]);
    }
    nabz_detector_flush(&detector);
    return 0;
}
