export { createHandler, type HandlerOptions } from './handler.js';
export type { OpenApiOptions } from './open-api.js';
export { openApi } from './open-api.js';
export { registerRoutes } from './route.js';
