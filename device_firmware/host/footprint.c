/* The core's state, as the sketch allocates it, for measuring on the target. */
#include "nabz.h"

nabz_settings settings;
nabz_device device;
nabz_line line;
nabz_clock sample_clock;
