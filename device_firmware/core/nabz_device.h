/* The whole device, less its hardware: samples in, requests out, replies in.
 *
 * No call blocks. The measuring calls may be made while a request is on its way, but not from an
 * interrupt that could land inside another call.
 */
#ifndef NABZ_DEVICE_H
#define NABZ_DEVICE_H

#include "nabz_detector.h"
#include "nabz_reply.h"
#include "nabz_request.h"

#define NABZ_REPLY_TIMEOUT_MS 5000

typedef struct {
    const nabz_settings *settings;
    nabz_detector detector;
    nabz_queue queue;
    nabz_request request;
    nabz_reply reply;
    bool measuring, pending, radio;
    uint8_t failures, refusals;
    uint16_t settling_n; /* Samples still to ignore after the leads came back. */
    uint32_t phase;      /* Samples since the current strip began. */
    uint32_t waiting_since_ms, wait_ms, jitter;
    uint32_t last_beat_at;
    uint32_t beats, acknowledged, retries;
} nabz_device;

/* `boot` must differ at every start. The settings must outlive the device. */
void nabz_device_init(nabz_device *d, const nabz_settings *settings, uint32_t boot,
                      uint32_t counter);

/* Measuring: every tick of the sample clock is one sample, or part of one gap. */
void nabz_device_sample(nabz_device *d, int16_t value);
void nabz_device_gap(nabz_device *d, uint32_t n, nabz_state reason);

/* Power: what has to be switched on now. */
bool nabz_device_wants_sensor(const nabz_device *d);
bool nabz_device_wants_radio(nabz_device *d);

/* Sending: when a request is due, connect, write it, and pass what comes back to `receive` until
 * that returns true, the connection closes or time runs out. Then call `finish`, also if
 * connecting failed. It returns whether the connection can be used again. */
bool nabz_device_due(nabz_device *d, uint32_t now_ms);
const uint8_t *nabz_device_request(nabz_device *d, size_t *n);
bool nabz_device_receive(nabz_device *d, const uint8_t *bytes, size_t n);
bool nabz_device_finish(nabz_device *d, uint32_t now_ms);

#endif
