// Lets a project whose own `lib` lacks `Disposable` use these types.
/// <reference lib="esnext.disposable" preserve="true" />

// Everything exported here is kept in every later release.
export type { Status, SwapFileStatus } from './control/status-types.js';
export { type Mount, mount } from './library/mount-handle.js';
export { type Cache, createSwapSystem, type SwapSystem, type SwapSystemOptions } from './library/swap-system.js';
export type { MountOptions } from './options/mount-options.js';
