// Everything exported here is kept in every later release.
export type { Status, SwapFileStatus } from './control/status-types.js';
export { type Mount, mount } from './fuse/mount-handle.js';
export type { MountOptions } from './fuse/mount-options.js';
export { type Cache, createSwapSystem, type SwapSystem, type SwapSystemOptions } from './swap-system.js';
