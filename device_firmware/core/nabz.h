/* The portable core of the Nabz sensor: C99, with no heap and no floating point. */
#ifndef NABZ_H
#define NABZ_H

#ifdef __cplusplus
extern "C" {
#endif

#include "nabz_input.h"

#ifdef __cplusplus
}
#endif

#endif
