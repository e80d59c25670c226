/** What a filesystem must do, as a script for `Syscalls`. tmpfs passes it too, which is what shows it right. */
export interface Case {
  name: string;
  /** What a target may lack: root, or one of the documented limits. */
  needs?: string[];
  script: string;
}

export const CREATE = 'O_RDWR|O_CREAT';
export const ACCESS = 'system.posix_acl_access';
export const DEFAULT = 'system.posix_acl_default';
