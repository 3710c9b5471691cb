export {
  connectInMemory,
  type InMemoryOptions,
  type InMemoryService,
  type MicroserviceSource,
} from './testing/connect-in-memory.js';
