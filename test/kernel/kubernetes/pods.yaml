# Writes half of 600M, and waits for the file "go" before it writes the rest and reads it all.
apiVersion: v1
kind: Pod
metadata:
  name: long-job
spec:
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  securityContext: { runAsUser: 1000, runAsGroup: 1000, fsGroup: 2000 }
  containers:
    - name: job
      image: busybox:1.35
      command:
        - sh
        - -ec
        - |
          half() { dd if=/dev/urandom bs=1M count=300 iflag=fullblock status=none; }
          written=$({ half; echo waiting >&2; until test -e /native/go; do sleep 1; done; half; } | tee /ext4/data | md5sum)
          test "$(md5sum < /ext4/data)" = "$written"
          echo "intact: $(stat -c %s /ext4/data)"
          sleep inf
      resources:
        limits: { memory: 128Mi }
      volumeMounts:
        - { name: ext4, mountPath: /ext4 }
        - { name: native, mountPath: /native }
        - { name: native, mountPath: /part, subPath: part }
        - { name: read-only, mountPath: /read-only }
  volumes:
    - name: ext4
      csi: { driver: csi.swapfs, volumeAttributes: { size: 1Gi, memory: 64Mi } }
    - name: native
      csi:
        { driver: csi.swapfs, volumeAttributes: { size: 64Mi, memory: 1Mi, fs: native, mode: "0700", noexec: "true" } }
    - name: read-only
      csi: { driver: csi.swapfs, readOnly: true, volumeAttributes: { size: 32Mi } }
---
apiVersion: v1
kind: Pod
metadata:
  name: too-large
spec:
  containers:
    - { name: job, image: "busybox:1.35", volumeMounts: [{ name: scratch, mountPath: /scratch }] }
  volumes:
    - name: scratch
      csi: { driver: csi.swapfs, volumeAttributes: { size: 1Ti } }
