# test: the core's tests under sanitizers. cross: compile for the ESP8266 and check its RAM.
# host: the sketch and the detector as programs for this computer.
BUILD ?= build
CROSS ?= xtensa-lx106-elf-
PICOLIBC ?= /usr/lib/xtensa-lx106-elf/include
RAM_LIMIT = 16384

CORE = $(wildcard core/*.c)
SKETCH = $(wildcard sketch/*.cpp)
HEADERS = $(wildcard core/*.h sketch/*.h host/arduino/*.h tests/*.h)
WARNINGS = -Wall -Wextra -Wconversion -Wshadow -Werror
C99 = -std=c99 -pedantic -Wvla -Icore $(WARNINGS)
CXX17 = -std=gnu++17 -Icore -Ihost/arduino $(WARNINGS)
SANITIZE = -g -O1 -fsanitize=address,undefined -fno-sanitize-recover=all
TARGET = -Os -mlongcalls -isystem $(PICOLIBC)
CROSS_CORE = $(CORE:core/%.c=$(BUILD)/cross/%.o)

.PHONY: host test cross clean
host: $(BUILD)/board $(BUILD)/detect

test: $(BUILD)/tests
	$(BUILD)/tests

# RAM is all static data, plus constants, which the ESP8266 also keeps there, plus the stack. For
# the stack, every function's frame is added up: with no recursion, no chain of calls needs more.
cross: $(BUILD)/cross/core.o $(SKETCH:sketch/%.cpp=$(BUILD)/cross/sketch_%.o)
	@! $(CROSS)nm -u $< | grep -Ev ' (mem[a-z]+|str[a-z]+|__u?(div|mod)si3)$$' \
		|| { echo "The core may call no heap, floating-point or system function."; false; }
	@{ $(CROSS)size -A $< | awk '/^\.(bss|data|rodata)/ { print "static", $$2 }'; \
		awk '{ print "stack", $$2 }' $(CROSS_CORE:.o=.su); } | awk '{ n[$$1] += $$2; all += $$2 } \
		END { print "Core RAM:", n["static"], "static +", n["stack"], "stack =", all, "of $(RAM_LIMIT) bytes"; \
		exit !(n["static"] && n["stack"] && all <= $(RAM_LIMIT)) }'

clean:
	rm -rf $(BUILD)

$(BUILD)/tests: $(CORE) $(wildcard tests/*.c) $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(C99) $(SANITIZE) $(filter %.c,$^) -o $@

$(BUILD)/host/%.o: core/%.c $(HEADERS)
	@mkdir -p $(@D)
	$(CC) $(C99) -O2 -c $< -o $@

$(BUILD)/detect: host/detect.c $(BUILD)/host/nabz_detector.o
	$(CC) $(C99) -O2 $^ -o $@

$(BUILD)/board: $(SKETCH) $(wildcard host/*.cpp) $(CORE:core/%.c=$(BUILD)/host/%.o)
	$(CXX) $(CXX17) $^ -o $@

$(BUILD)/cross/%.o: core/%.c $(HEADERS)
	@mkdir -p $(@D)
	$(CROSS)gcc $(C99) $(TARGET) -fstack-usage -c $< -o $@

$(BUILD)/cross/core.o: host/footprint.c $(CROSS_CORE)
	$(CROSS)gcc $(C99) $(TARGET) -nostdlib -r $^ -o $@

$(BUILD)/cross/sketch_%.o: sketch/%.cpp $(HEADERS)
	@mkdir -p $(@D)
	$(CROSS)g++ $(CXX17) $(TARGET) -fno-exceptions -fno-rtti -c $< -o $@
