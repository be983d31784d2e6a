/* What is set over the serial console and kept in flash. */
#ifndef NABZ_SETTINGS_H
#define NABZ_SETTINGS_H

#include <stdbool.h>
#include <stdint.h>

typedef enum { NABZ_BATCH, NABZ_PEAKS, NABZ_STORE } nabz_protocol;
typedef enum { NABZ_SERIAL, NABZ_ADC } nabz_input;
typedef enum { NABZ_LIVE, NABZ_BURST, NABZ_STRIP } nabz_power;

#define NABZ_STRIP_S 10

typedef struct {
    char ssid[33], password[65], key[97];
    char host[65], path[49];
    uint16_t port;
    uint8_t tls;
    uint8_t protocol, input, power;
    /* 0 stands for the default of the input or power mode. */
    uint16_t fs, units_per_mv, interval_s;
    char time_server[49];
} nabz_settings;

void nabz_settings_init(nabz_settings *s);

/* Applies `NAME VALUE`. Returns NULL, or the reason why nothing was changed. */
const char *nabz_settings_set(nabz_settings *s, const char *assignment);

/* Returns NULL if a device can run on these settings, or the reason why not. */
const char *nabz_settings_check(const nabz_settings *s);

uint16_t nabz_settings_fs(const nabz_settings *s);
uint16_t nabz_settings_units_per_mv(const nabz_settings *s);
uint16_t nabz_settings_interval_s(const nabz_settings *s);

#endif
