// The few functions of libcuda that driver.py calls, with the signatures and numbers of cuda.h.

#include <stdio.h>

extern "C" {

int fake_status, fake_version, fake_major, fake_minor;
static const int DEVICE = 7, INVALID_VALUE = 1, INVALID_DEVICE = 101;

int cuInit(unsigned flags) { return flags ? INVALID_VALUE : fake_status; }

int cuDriverGetVersion(int* version) {
    *version = fake_version;
    return 0;
}

int cuDeviceGet(int* device, int ordinal) {
    *device = DEVICE;
    return ordinal ? INVALID_DEVICE : 0;
}

int cuDeviceGetName(char* name, int length, int device) {
    snprintf(name, length, "Pretend GPU");
    return device == DEVICE ? 0 : INVALID_DEVICE;
}

int cuDeviceTotalMem_v2(size_t* bytes, int device) {
    *bytes = 8000000000;
    return device == DEVICE ? 0 : INVALID_DEVICE;
}

int cuDeviceGetAttribute(int* value, int attribute, int device) {
    if (attribute != 75 && attribute != 76) return INVALID_VALUE;
    *value = attribute == 75 ? fake_major : fake_minor;
    return device == DEVICE ? 0 : INVALID_DEVICE;
}
}
