export type { Telemetry } from './messaging/telemetry.js';
export { openTelemetry, type OpenTelemetryOptions } from './otel/open-telemetry.js';
