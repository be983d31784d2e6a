#pragma once

#include "Arduino.h"

class EEPROMClass {
  public:
    void begin(size_t size);
    bool commit();
    bool end();
    uint8_t *getDataPtr();
    uint8_t const *getConstDataPtr() const;
};
extern EEPROMClass EEPROM;
