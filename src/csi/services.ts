/** The gRPC services: CSI's Identity and Node, and the kubelet's plugin registration. */
import { usageOf } from '../volumes/volume-health.js';
import { type Methods, StatusError } from './grpc.js';
import type { PodVolumes } from './pod-volumes.js';
import { checkedPublishRequest, nameOfVolume, type PublishRequest, resolveTarget } from './requests.js';

export const DRIVER_NAME = 'csi.swapfs';

/** With VOLUME_MOUNT_GROUP the kubelet passes fsGroup to the driver, and does not walk the volume itself. */
const NODE_CAPABILITIES = ['GET_VOLUME_STATS', 'VOLUME_CONDITION', 'VOLUME_MOUNT_GROUP'];

export function identityService(version: string): Methods {
  return {
    GetPluginInfo: () => ({ name: DRIVER_NAME, vendorVersion: version }),
    GetPluginCapabilities: () => ({}),
    Probe: () => ({ ready: { value: true } }),
  };
}

async function statsOf(volumes: PodVolumes, volumeId: string, volumePath: string): Promise<object> {
  const name = nameOfVolume(volumeId);
  // No volume is at a relative path, so that is NOT_FOUND too.
  const isRelative = volumePath !== '' && !volumePath.startsWith('/');
  const volume = isRelative ? undefined : volumes.findAt(name, await resolveTarget(volumePath, 'volume_path'));
  if (!volume) throw new StatusError('NOT_FOUND', `the volume ${name} is not published at ${volumePath}`);
  const { problem, status } = await volumes.healthOf(volume);
  // A volume without a daemon still gets a usage, because the kubelet discards an answer that has none.
  const { bytes, inodes } = status ? usageOf(status) : { bytes: { total: volume.sizeBytes }, inodes: {} };
  return {
    usage: [
      { unit: 'BYTES', ...bytes },
      { unit: 'INODES', ...inodes },
    ],
    volumeCondition: { abnormal: problem !== undefined, message: problem ?? 'ok' },
  };
}

export function nodeService(nodeId: string, volumes: PodVolumes): Methods {
  return {
    NodeGetInfo: () => ({ nodeId }),
    NodeGetCapabilities: () => ({ capabilities: NODE_CAPABILITIES.map((type) => ({ rpc: { type } })) }),
    NodePublishVolume: async (request: PublishRequest) => {
      await volumes.publish(await checkedPublishRequest(request));
      return {};
    },
    NodeUnpublishVolume: async ({ volumeId, targetPath }: { volumeId: string; targetPath: string }) => {
      await volumes.unpublish(nameOfVolume(volumeId), await resolveTarget(targetPath, 'target_path'));
      return {};
    },
    NodeGetVolumeStats: ({ volumeId, volumePath }: { volumeId: string; volumePath: string }) =>
      statsOf(volumes, volumeId, volumePath),
  };
}

/** The kubelet retries a registration that failed, so the failure is only logged. */
export function registrationService(endpoint: string, notify: (message: string) => void): Methods {
  return {
    GetInfo: () => ({ type: 'CSIPlugin', name: DRIVER_NAME, endpoint, supportedVersions: ['1.0.0'] }),
    NotifyRegistrationStatus: ({ pluginRegistered, error }: { pluginRegistered: boolean; error: string }) => {
      notify(pluginRegistered ? 'registered with the kubelet' : `the kubelet refused the registration: ${error}`);
      return {};
    },
  };
}
