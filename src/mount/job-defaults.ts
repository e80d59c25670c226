import type { MountOptions } from '../options/mount-options.js';

/** `run` and container volumes stand in for a job's tmpfs. Flags and saved settings win over these. */
export const JOB_DEFAULTS: Readonly<MountOptions> = { overcommit: true, pageOut: 'pressure' };
