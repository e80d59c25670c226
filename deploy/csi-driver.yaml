apiVersion: storage.k8s.io/v1
kind: CSIDriver
metadata:
  name: csi.swapfs
spec:
  volumeLifecycleModes: [Ephemeral]
  attachRequired: false
  # The pod's name goes into the driver's log and metrics.
  podInfoOnMount: true
  fsGroupPolicy: File
