# A pod that is limited to 128Mi writes 600M and reads it back. `kubectl logs swapfs-example` then prints:
#
#   wrote 629145600 bytes
#   read them back intact
apiVersion: v1
kind: Pod
metadata:
  name: swapfs-example
spec:
  restartPolicy: Never
  containers:
    - name: job
      image: busybox:1.35
      command:
        - sh
        - -ec
        - |
          written=$(dd if=/dev/urandom bs=1M count=600 iflag=fullblock status=none | tee /scratch/data | md5sum)
          echo "wrote $(stat -c %s /scratch/data) bytes"
          test "$(md5sum < /scratch/data)" = "$written"
          echo "read them back intact"
      resources:
        limits: { memory: 128Mi }
      volumeMounts:
        - { name: scratch, mountPath: /scratch }
  volumes:
    - name: scratch
      csi:
        driver: csi.swapfs
        volumeAttributes: { size: 1Gi, memory: 64Mi }
