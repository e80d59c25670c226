#include "addon.h"

void export_guard_calls(napi_env env, napi_value exports);
