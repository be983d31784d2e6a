// The headers in this folder declare just the calls that the sketch makes to the ESP8266 Arduino
// core, with the signatures of that core's source. host/board.cpp gives them bodies on a PC.
#pragma once

#include <stddef.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#define OUTPUT 0x01
#define INPUT_PULLUP 0x02
static const uint8_t A0 = 17;

void setup(void);
void loop(void);

void pinMode(uint8_t pin, uint8_t mode);
void digitalWrite(uint8_t pin, uint8_t val);
int digitalRead(uint8_t pin);
int analogRead(uint8_t pin);
unsigned long millis(void);
unsigned long micros(void);
void delay(unsigned long ms);
void configTime(int timezone, int daylightOffset_sec, const char *server1);

class HardwareSerial {
  public:
    void begin(unsigned long baud);
    size_t setRxBufferSize(size_t size);
    bool hasOverrun(void);
    int available(void);
    int read(void);
    size_t printf(const char *format, ...) __attribute__((format(printf, 2, 3)));
};
extern HardwareSerial Serial;

class EspClass {
  public:
    static uint32_t random();
};
extern EspClass ESP;
