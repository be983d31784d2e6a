#pragma once

#include <stdint.h>

// The core takes a std::function<bool(void)>, to which a function pointer converts.
bool schedule_recurrent_function_us(bool (*fn)(void), uint32_t repeat_us);
