// WiFi, TLS and one kept-open connection.
#include <time.h>

#include "sketch.h"

namespace {

// Before this date the clock has not been set, and no certificate can be checked.
constexpr time_t PLAUSIBLE_TIME = 1700000000;

WiFiClient plain;
BearSSL::WiFiClientSecure secure;
BearSSL::Session session;
bool radioOn;
char trouble[96];

WiFiClient &client() { return settings.tls ? secure : plain; }

void switchRadio(bool on) {
    radioOn = on;
    if (on) {
        WiFi.forceSleepWake();
        WiFi.mode(WIFI_STA);
        // Modem sleep disturbs the ADC and delays replies.
        WiFi.setSleepMode(WIFI_NONE_SLEEP);
        WiFi.begin(settings.ssid, settings.password);
    } else {
        client().stop();
        WiFi.mode(WIFI_OFF);
        WiFi.forceSleepBegin();
    }
}

bool connect() {
    if (client().connected()) return true;
    client().stop();
    secure.setX509Time(time(nullptr));
    if (client().connect(settings.host, settings.port)) return true;
    if (!settings.tls || !secure.getLastSSLError(trouble, sizeof trouble)) {
        snprintf(trouble, sizeof trouble, "cannot connect");
    }
    return false;
}

void exchange() {
    size_t n;
    const uint8_t *request = nabz_device_request(&device, &n);
    snprintf(trouble, sizeof trouble, "no reply");
    if (!n || client().write(request, n) != n) return;
    for (unsigned long sentMs = millis(); millis() - sentMs < NABZ_REPLY_TIMEOUT_MS;) {
        uint8_t bytes[128];
        int got = client().available() ? client().read(bytes, sizeof bytes) : 0;
        if (got > 0 && nabz_device_receive(&device, bytes, static_cast<size_t>(got))) {
            snprintf(trouble, sizeof trouble, "%u %s", device.reply.status, device.reply.body);
            return;
        }
        // connected() is false once the server has closed, even while its reply is unread.
        if (got <= 0 && !client().connected() && !client().available()) return;
        delay(got > 0 ? 0 : 1);
    }
}

}  // namespace

void startUplink(const BearSSL::X509List *authority) {
    plain.stop();
    secure.stop();
    session = BearSSL::Session();
    secure.setTrustAnchors(authority);
    // A resumed session skips the seconds of arithmetic.
    secure.setSession(&session);
    // Replies are tiny. The default 16 KB would not fit beside the sample ring.
    secure.setBufferSizes(4096, 1024);
    WiFiClient::setDefaultNoDelay(true);
    plain.setTimeout(NABZ_REPLY_TIMEOUT_MS);
    WiFi.persistent(false);
    WiFi.setAutoReconnect(true);
    switchRadio(true);
    if (settings.tls) configTime(0, 0, settings.time_server);
}

void runUplink() {
    // The radio stays on until the time is known, however little there is to send.
    bool needsTime = settings.tls && time(nullptr) < PLAUSIBLE_TIME;
    bool wanted = nabz_device_wants_radio(&device) || needsTime;
    if (wanted != radioOn) switchRadio(wanted);
    if (!wanted) return;
    if (WiFi.status() != WL_CONNECTED || needsTime) {
        snprintf(trouble, sizeof trouble, "waiting for %s", needsTime ? "WiFi and NTP" : "WiFi");
        return;
    }
    if (!nabz_device_due(&device, static_cast<uint32_t>(millis()))) return;
    if (connect()) exchange();
    if (!nabz_device_finish(&device, static_cast<uint32_t>(millis()))) client().stop();
    if (!device.pending && !device.wait_ms) trouble[0] = 0;
}

const char *uplinkTrouble() { return trouble[0] ? trouble : "ok"; }
